"""Thinning to a small maximum mean discrepancy. Start at `stages.py`."""
