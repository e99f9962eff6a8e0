"""Runs that were made for other studies: reading them, and adding them to a record."""
