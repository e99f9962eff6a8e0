"""Reading samples from files, one module per family of formats."""
