"""JSON, of which only Bilby's results hold samples."""

import json
import re

from ..._core import InputError
from .bilby import from_bilby_json
from .decoding import first_characters, whole_file
from .table import Options, Table
from .variables import table_of

MAX_JSON = 2**30
"""Bytes. JSON is parsed as a whole, in several times its size."""

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"]|(-?[\d.][-+\d.eE]*|null|NaN)\s*,))')
"""This matches neither a header such as [m],[s] nor MrBayes' [ID: 1]."""


def is_json(path: str, options: Options) -> bool:
    return bool(_JSON_START.match(first_characters(path, options.encoding)))


def open_json(path: str, where: str, options: Options) -> Table:
    other = "Load it in Python and pass the arrays, or save them as CSV."
    content = whole_file(path, MAX_JSON)
    if content is None:
        raise InputError(f"{where} is JSON of more than the limit of 1 GB. {other}")
    try:
        fields = from_bilby_json(json.loads(content))
    except json.JSONDecodeError as error:
        cause = f"{where} is JSON that is cut short, damaged or in several parts ({error})."
        raise InputError(f"{cause} Save the samples as CSV.") from error
    if fields is None:
        raise InputError(f"{where} is JSON, but no Bilby result with a posterior. {other}")
    return table_of(fields, where)
