"""Running a costly model on nested rules until its mean is known well enough."""
