"""NumPy's files, Parquet and Excel workbooks. Nothing is ever unpickled."""

import contextlib
import csv
import math
import threading
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

from ..._core import InputError, listing, numbered, optional, warn
from ..checks import as_rows
from ..columns import INDEX
from ..fields import Field, Fields, columns_of, from_mapping, kind_of, without_missing
from ..labels import has_labels
from ..objects import from_frame
from ..source import release
from .table import Chunk, Options, Table
from .variables import read_column, table_of

CHUNK_CELLS = 2**20
"""Numbers per chunk: 8 MB, well below a block, into which each is copied."""

MAX_EXPANSION = 2**32
"""The most bytes that an archive, which is read into memory, may unpack to."""

_filters_lock = threading.Lock()


def _from_arrays(arrays: dict[str, np.ndarray], where: str, options: Options) -> Table:
    table = from_mapping(arrays)
    return table_of(table._replace(fields=without_missing(table.fields, options.words)), where)


def _from_array(array: np.ndarray, where: str, options: Options) -> Table:
    if array.dtype.names:
        return _from_arrays({name: array[name] for name in array.dtype.names}, where, options)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{where} holds {array.dtype}, not real numbers. Save it as floats.")
    array = as_rows(f"samples in {where}", array)

    def read(wanted: Sequence[int]) -> Iterator[Chunk]:
        span = math.ceil(CHUNK_CELLS / array.shape[1])
        for start in range(0, len(array), span):
            values = np.asarray(array[start : start + span][:, wanted], np.float64)
            release(array)
            yield Chunk(values, np.arange(start, start + len(values)))

    return Table(numbered(array.shape[1]), {}, read, kinds=kind_of(array) * array.shape[1])


def open_npy(path: str, where: str, options: Options) -> Table:
    """One array, mapped and not loaded."""
    return _from_array(np.load(path, mmap_mode="r", allow_pickle=False), where, options)


def members(path: str, where: str) -> list[str]:
    """The files in a zip archive that is small enough to unpack."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_EXPANSION:
            remedy = "Use .npy or Parquet."
            raise InputError(f"{where} unpacks to more than the limit of 4 GB. {remedy}")
        return archive.namelist()


def open_npz(path: str, where: str, options: Options) -> Table:
    """A variable per array, or a table if there is only one, unnamed."""
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    if {"format", "version", "nodes"} <= set(arrays):
        raise InputError(f"{where} is a saved rule, not a table. Open it with iq.load.")
    if list(arrays) == ["arr_0"]:
        return _from_array(arrays["arr_0"], where, options)
    scalars = [name for name, array in arrays.items() if not array.ndim]
    if scalars:
        warn(f"{where}: left out {listing(scalars)} (not one value per sample).")
    return _from_arrays({k: v for k, v in arrays.items() if v.ndim}, where, options)


def open_parquet(path: str, where: str, options: Options) -> Table:
    """Read by batches of rows."""
    parquet = optional("pyarrow.parquet", "files", "Reading Parquet")

    def batches(**chosen: Any) -> Iterator[list[Field]]:
        import pyarrow

        with parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20) as file:
            rows = max(1000, CHUNK_CELLS // len(file.schema_arrow))
            for batch in file.iter_batches(rows, **chosen):
                yield without_missing(from_frame(pyarrow.table(batch)).fields, options.words)

    first = next(batches(), None)
    if first is None:
        raise InputError(f"{where} has no samples: it has no rows.")
    names, owners, unusable = columns_of(Fields(first, flat=True), where)
    labelled = {place for place in unusable if has_labels(unusable, place)}
    labels = (parquet.read_schema(path).pandas_metadata or {}).get("index_columns", [])
    unusable |= {
        place: INDEX for place, name in enumerate(names) if name in labels and place not in labelled
    }
    keys, index = zip(*((field.path[0], element) for field, element in owners), strict=True)

    def read(wanted: Sequence[int]) -> Iterator[Chunk]:
        start = 0
        for batch in batches(columns=list(dict.fromkeys(keys[k] for k in wanted))):
            fields = {field.path[0]: field for field in batch}
            columns = [
                read_column((fields[keys[k]], index[k]), names[k], k in labelled, start)
                for k in wanted
            ]
            yield Chunk.of(columns, start + np.arange(len(columns[0])))
            start += len(columns[0])

    return Table(names, unusable, read, kinds=[kind_of(field.values) for field, _ in owners])


@contextlib.contextmanager
def _openpyxl_silenced() -> Iterator[None]:
    """It warns of styles that it drops. The filters are shared, so one thread changes them."""
    with _filters_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def sheet_as_csv(path: str, where: str, sheet: str | None, out: IO[str]) -> None:
    """Write a worksheet's rows as lines of CSV, so that it is laid out like any text table."""
    openpyxl = optional("openpyxl", "files", "Reading .xlsx")
    with open(path, "rb") as stream, _openpyxl_silenced():
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        numeric = [page.title for page in book.worksheets if _has_numbers(page)]
        if sheet is None and len(numeric) > 1:
            raise InputError(f"{where} has numbers on the sheets {listing(numeric)}. Pass --sheet.")
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"{where} has no sheet {sheet!r}, only {listing(book.sheetnames)}.")
        page = book[sheet or [*numeric, book.sheetnames[0]][0]]
        page.reset_dimensions()
        rows = [
            ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
            for row in page.iter_rows(values_only=True)
        ]
    used = [place for row in rows for place, cell in enumerate(row) if cell] or [0]
    first, end = min(used), max(used) + 1
    csv.writer(out, lineterminator="\n").writerows((row + [""] * end)[first:end] for row in rows)


def _has_numbers(page: Any) -> bool:
    rows = page.iter_rows(max_row=50, values_only=True)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1
