"""PEST++: an ensemble names each realisation in `real_name`, by a number or as `base`."""

from .reading import Reading
from .table import Table


def pest_reading(table: Table) -> Reading | None:
    label = table.names[0]
    # A column of words is left out anyway, and may well name people.
    if label.lower() != "real_name" or 0 in table.unusable:
        return None
    worded = not table.could_be_dimension(label)
    return Reading("a PEST++ ensemble", bookkeeping=[label], indispensable=worded)
