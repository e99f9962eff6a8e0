"""The results in a file that a run wrote: `.npy`, JSON, or a table."""

import json
import os
import re
from typing import Any

import numpy as np

from ..._core import InputError
from ..executors.model import RunError
from ..outputs import Output, UnsupportedOutputError
from .result_cells import result_value
from .result_table import read_table

MAX_FILE_BYTES = 2**28  # A study holds the outputs of all its runs in memory.


def _json_results(found: Any) -> Output:
    """The results in parsed JSON. As in a table, the entries that are text are left out."""
    if not isinstance(found, dict):
        return Output.of(found)
    values = {k: result_value(v) if isinstance(v, str) else v for k, v in found.items()}
    texts = [k for k, v in found.items() if isinstance(v, str) and (values[k] is None or not v)]
    output = Output.of({key: value for key, value in values.items() if key not in texts})
    # Text such as "12 kN" holds a number.
    dropped = [key for key in texts if re.search(r"\d", found[key])]
    return output._replace(notices=[f"{key!r} is text, and is left out." for key in dropped])


def _contents(path: str) -> Output:
    with open(path, "rb") as stream:
        head = stream.read(6)
        if head == b"\x93NUMPY":
            return Output.of(np.load(path, mmap_mode="r"))  # Mapping checks the declared size.
        is_utf16 = head[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = (head + stream.read()).decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
    is_json = path.lower().endswith(".json") or text.lstrip().startswith("{")
    if is_json or text.lstrip().startswith("["):
        try:
            return _json_results(json.loads(text))
        except json.JSONDecodeError:
            if is_json:
                raise
    return read_table(re.split(r"\r\n?|\n", text), path)


def read_result_file(folder: str | None, name: str) -> Output:
    """The output in the file `name` of a run's `folder`."""
    if folder is None or not os.path.isdir(folder):
        raise RunError(f"it has no folder that was kept, and so no {name}")
    path = os.path.join(folder, name)
    if not os.path.isfile(path):
        raise RunError(f"the program wrote no {name} in {folder}")
    if os.path.getsize(path) > MAX_FILE_BYTES:
        raise RunError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    try:
        output = _contents(path)
    except (ValueError, EOFError, RecursionError) as error:
        placed = isinstance(error, InputError) and str(error).startswith(path)
        kind = UnsupportedOutputError if isinstance(error, UnsupportedOutputError) else RunError
        raise kind(str(error) if placed else f"{path} cannot be read: {error}") from error
    return output._replace(from_file=True, notices=[f"{name}: {each}" for each in output.notices])
