"""`Rule`: the pytree, its statistics, its file and its display."""
