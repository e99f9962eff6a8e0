"""Nested refinement: rules that contain the nodes which have been run already."""
