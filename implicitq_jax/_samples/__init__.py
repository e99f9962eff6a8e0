"""Every form of samples, made into one `Source`."""
