"""The host layer: checks, precision, batching and decisions around the kernels."""
