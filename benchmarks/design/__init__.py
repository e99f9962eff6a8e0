"""How many runs `optimize_design` needs, and whether its answers hold."""
