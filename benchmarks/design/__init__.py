"""The benchmark of `optimize_design`."""
