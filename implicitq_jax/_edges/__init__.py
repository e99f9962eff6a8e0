"""Edges: the command line, files, and optional packages."""
