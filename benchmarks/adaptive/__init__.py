"""The adaptive method beside the polynomial one and other tools, on models of many kinds."""
