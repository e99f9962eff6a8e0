"""File formats, each of which opens as a `Table`."""
