"""Studies that are aimed at a tail, beside AK-MCS."""
