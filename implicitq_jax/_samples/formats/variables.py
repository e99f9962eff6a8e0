"""Named variables in memory as a table."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..fields import Fields, Owner, column_cells, column_values, columns_of, kind_of
from ..labels import has_labels, labels_in
from .table import Chunk, Table


def read_column(owner: Owner, name: str, labelled: bool, first_row: int = 0) -> np.ndarray:
    """A column's labels or numbers."""
    if labelled:
        return labels_in(column_cells(owner), name)
    return column_values(owner, name, first_row)


def table_of(fields: Fields, where: str) -> Table:
    """The table of `fields`, in one chunk."""
    names, owners, unusable = columns_of(fields, where)

    def read(wanted: Sequence[int]) -> Iterator[Chunk]:
        columns = [read_column(owners[k], names[k], has_labels(unusable, k)) for k in wanted]
        yield Chunk.of(columns, np.arange(len(columns[0])))

    kinds = [kind_of(field.values) for field, _ in owners]
    return Table(names, unusable, read, fields=fields, chains=fields.chains, kinds=kinds)
