"""The results in a text table. Whatever is left out of them is named in a notice."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import InputError, listing, numbered
from ..._core.labels import Axis
from ..._samples.formats.cells import is_number, records
from ..outputs import Output, Part, Parts
from .result_cells import VECTOR, Cell, cell_of, separated, without_vectors
from .result_layout import TableLayout, layouts_of, padded

TABULAR = Axis(tabular=True)

_NUMBER_IN_TITLE = re.compile(rf"(?<![\w^/-])-?\d[\d.]*(?![\w/])|{VECTOR}")

Rows = dict[int, list[Cell | list[float]]]  # The cells by their line. A vector is a list.


class Column(NamedTuple):
    name: str
    cells: Sequence[Cell]

    def has_numbers(self) -> bool:
        return any(isinstance(cell, float) for cell in self.cells)

    def labels(self) -> np.ndarray | None:
        """The cells, if they are all words and no two are the same."""
        words = {cell for cell in self.cells if isinstance(cell, str)}
        return np.array(self.cells, str) if len(words) == len(self.cells) else None

    def part(self, rows: Axis) -> Part:
        """The numbers. If there are blanks, the numbers of the other rows are the labels."""
        filled = [row for row, cell in enumerate(self.cells) if isinstance(cell, float)]
        values = np.array([self.cells[row] for row in filled], float)
        if len(filled) < len(self.cells):
            rows = Axis(None, np.array(filled), tabular=True, counts=True) if filled else TABULAR
        return Part(values, (rows,))


def _rows(
    lines: Sequence[str], vectors: Sequence[list[list[float]]], layout: TableLayout, where: str
) -> Rows:
    delimiter, width, names, first, *_ = layout
    needed = width - 1 if names and not names[-1] else width
    rows: Rows = {}
    for line, texts in records(lines[first - 1 :], first, delimiter, where):
        if len(texts) < needed or any(text.strip() for text in texts[width:]):
            cause = f"it has {len(texts)} cells, and the others {width}"
            text = delimiter.join(texts).replace(VECTOR, "(…)")
            raise InputError(f"{where}, line {line}: {cause}. It is {text!r:.60}.")
        own = iter(vectors[line - 1])
        rows[line] = []
        for text in [*texts, ""][:width]:
            groups = [next(own, []) for _ in range(text.count(VECTOR))]
            if groups and not text.strip(f"{VECTOR} "):
                rows[line].append([value for group in groups for value in group])
            else:
                rows[line].append(cell_of(text.replace(VECTOR, "(…)"), delimiter != ","))
    return rows


def _columns(rows: Rows, names: Sequence[str], where: str) -> Iterator[Column]:
    """Each column of the file, or of a column of vectors each component."""
    for name, cells in zip(names, zip(*rows.values(), strict=True), strict=True):
        first = next((cell for cell in cells if isinstance(cell, list | float)), None)
        size = len(first) if isinstance(first, list) else None
        for line, cell in zip(rows, cells, strict=True) if first is not None else ():
            own_size = len(cell) if isinstance(cell, list) else None
            if isinstance(cell, str) or (cell is not None and own_size != size):
                expected = "a number" if size is None else f"{size} numbers in brackets"
                place = f"{where}, line {line}, column {name!r}"
                raise InputError(f"{place}: {cell!r:.60} is not {expected}.")
        if size is None:
            yield Column(name, cells)
        for index in range(size or 0):
            components = [cell[index] if isinstance(cell, list) else None for cell in cells]
            yield Column(f"{name}[{index}]", components)


def _notices(columns: Sequence[Column], layout: TableLayout) -> Iterator[str]:
    title = [row for row in layout.above if row != layout.header]
    lines = [row.line for row in title if _NUMBER_IN_TITLE.search(" ".join(row.cells))]
    if lines:
        place = f"line{'s' * (len(lines) > 1)} {listing(lines)}"
        yield f"the numbers in {place} are skipped as a title."
    if layout.header and any(map(is_number, layout.header.cells)):
        yield f"the numbers in line {layout.header.line} are taken for names."
    for name, cells in columns:
        kinds = set(map(type, cells))
        if not name:
            if float in kinds and list(cells) != list(range(len(cells))):
                yield "its first column has no name, and is taken for an index."
        elif float not in kinds:
            yield f"the column {name!r} is {'text' if str in kinds else 'empty'}, and is left out."
        elif len(kinds) > 1:
            yield f"the column {name!r} has blank cells, and only its other cells are results."


def _by_name(columns: Sequence[Column], rows: Axis, where: str) -> Parts:
    parts: Parts = {}
    for column in (each for each in columns if each.name):
        if column.name in parts:
            raise InputError(f"{where}: two results share the name {column.name!r}.")
        parts[column.name] = column.part(rows)
    return parts


def _row_axis(columns: Sequence[Column]) -> Axis:
    """The rows are labelled by an index that does not just count, or else by distinct words."""
    name, cells = columns[0]
    if not name and set(map(type, cells)) == {float} and (np.diff(np.array(cells)) != 1).any():
        return Axis(None, np.array(cells))
    labels = (each for each in map(Column.labels, columns) if each is not None)
    return Axis(None, next(labels, None), tabular=True)


def _are_named_numbers(columns: Sequence[Column], layout: TableLayout) -> bool:
    """Whether each row is a name and its number. Under a header, dates are no names."""
    labels = columns[0].labels()
    if len(columns) != 2 or labels is None or not columns[1].has_numbers():
        return False
    return not (layout.names and all(re.match(r"\d+[-/:.]\d", label) for label in labels))


def _results(rows: Rows, layout: TableLayout, where: str) -> Output:
    columns = list(_columns(rows, layout.names or numbered(layout.width), where))
    if set(columns[-1].cells) == {None} and not (layout.names and layout.names[-1]):
        columns.pop()  # Each row ends with a delimiter.
    if _are_named_numbers(columns, layout):
        pairs = zip(columns[0].cells, columns[1].cells, strict=True)
        columns = [Column(str(name), [value]) for name, value in pairs]
        return Output(_by_name(columns, TABULAR, where), True, list(_notices(columns, layout)))
    numeric = [column.cells for column in columns if column.name and column.has_numbers()]
    if not numeric:
        raise InputError(f"{where}: no column holds numbers.")
    if layout.names is None:
        columns = list(map(Column, numbered(len(columns)), (each.cells for each in columns)))
    if layout.names or any(None in column.cells for column in columns):
        parts = _by_name(columns, _row_axis(columns), where)
    else:
        parts = {None: Part(np.array(numeric, float).T, (_row_axis(columns), TABULAR))}
    return Output(parts, True, list(_notices(columns, layout)))


def read_table(lines: list[str], where: str) -> Output:
    """A dict of columns for a table with names, and one array for a full table without them."""
    unpacked = [without_vectors(separated(line)) for line in lines]
    marked = padded([line for line, _ in unpacked])
    vectors = [own for _, own in unpacked]
    errors = []
    for layout in layouts_of(marked, where):
        try:
            return _results(_rows(marked, vectors, layout, where), layout, where)
        except InputError as error:
            errors.append(error)
    raise errors[0]
