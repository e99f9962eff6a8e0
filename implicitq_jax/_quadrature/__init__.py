"""Making rules: fixed, merged, nested and relaxed, here or where the samples lie."""
