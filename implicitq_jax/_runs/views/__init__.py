"""From the runs as they came to outputs that can be averaged, entry by entry."""
