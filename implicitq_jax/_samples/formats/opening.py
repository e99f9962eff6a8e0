"""Opening a file by its content, whatever it is called."""

import contextlib
import functools
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator, Sequence

from ..._core import InputError, PathLike
from .bilby import JSON_START, open_json
from .binary import open_npy, open_npz, open_parquet, sheet_as_csv, zip_members
from .decoding import first_characters
from .hdf5 import open_hdf5
from .table import MAX_COLUMNS, Chunk, Options, Table
from .text import open_text

_BY_MAGIC_BYTES = {b"\x93NUM": open_npy, b"PAR1": open_parquet, b"\x89HDF": open_hdf5}
"""The reader for a file's first bytes. Zip archives are told by their members; the rest is text."""

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"CDF\x01": "netCDF 3",
    b"CDF\x02": "netCDF 3",
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zX": "compressed with xz",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}
"""The first bytes of formats that users may have, so that the refusal can name them."""


class TemporaryFile:
    """A temporary file that lasts as long as this object."""

    def __init__(self) -> None:
        handle, self.path = tempfile.mkstemp(prefix="implicitq-")
        os.close(handle)
        weakref.finalize(self, os.unlink, self.path)


@contextlib.contextmanager
def _reporting_damage(where: str) -> Iterator[None]:
    """Turn the many kinds of error that libraries raise on a broken file into an `InputError`."""
    try:
        yield
    except (InputError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{where} is damaged, cut short or not a table: {cause}") from error


def _by_content(path: str, where: str, options: Options, temporary: list[TemporaryFile]) -> Table:
    with open(path, "rb") as stream:
        head = stream.read(8)
    for mark, kind in _REFUSED.items():
        if head.startswith(mark):
            raise InputError(f"{where} is {kind}. Save the samples as CSV, .npy or Parquet.")
    is_json = JSON_START.match(first_characters(path, options.encoding))
    reader = _BY_MAGIC_BYTES.get(head[:4], open_json if is_json else None)
    if reader is None and head[:4] != b"PK\x03\x04":
        return open_text(path, where, options)
    with _reporting_damage(where):
        if reader is not None:
            return reader(path, where, options)
        names = zip_members(path, where)
        if all(name.endswith(".npy") for name in names):
            return open_npz(path, where, options)
        if not any(name.startswith("xl/") for name in names):
            remedy = "Unpack or convert it."
            raise InputError(f"{where} is a zip archive, but not .npz or .xlsx. {remedy}")
        temporary.append(TemporaryFile())
        with open(temporary[-1].path, "w", encoding="utf-8", newline="") as out:
            sheet_as_csv(path, where, options.sheet, out)
    table = open_text(temporary[-1].path, where, options._replace(delimiter=",", encoding=None))
    return table._replace(row_word="row")


def _read(
    table: Table, where: str, _: list[TemporaryFile], wanted: Sequence[int]
) -> Iterator[Chunk]:
    """Call `table.read`. The temporary files are an argument, so that they are not deleted yet."""
    with _reporting_damage(where):
        yield from table.read(wanted)


def file_label(path: PathLike) -> str:
    """What messages call `path`."""
    return "standard input" if path == "-" else os.fspath(path)


def open_table(path: PathLike, options: Options) -> Table:
    """The table in the file `path`, or on standard input for `-`."""
    where = file_label(path)
    path = os.fspath(path)
    options = options.checked()
    temporary: list[TemporaryFile] = []
    origin = "" if path == "-" else path
    if path == "-" or not os.path.isfile(path):  # A pipe is copied, so that it can be read again.
        with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as pipe:
            temporary.append(TemporaryFile())
            with open(temporary[0].path, "wb") as copy:
                shutil.copyfileobj(pipe, copy)
        path = temporary[0].path
    table = _by_content(path, where, options, temporary)
    if len(table.names) > MAX_COLUMNS:
        raise InputError(f"{where} has more columns than the limit of {MAX_COLUMNS:,}.")
    read = functools.partial(_read, table, where, temporary)
    return table._replace(read=read, where=where, path=origin)
