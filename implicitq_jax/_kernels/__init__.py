"""Kernels: pure JAX functions of fixed shapes, with no host callbacks."""
