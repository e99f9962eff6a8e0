"""What every other folder shares: errors, tolerances, names, and weighted points."""
