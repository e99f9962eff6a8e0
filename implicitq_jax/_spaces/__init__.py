"""Spaces of functions, and the basis that conditions one on given samples."""
