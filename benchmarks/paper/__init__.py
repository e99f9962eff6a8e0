"""The experiments of the paper, apart from the airfoil."""
