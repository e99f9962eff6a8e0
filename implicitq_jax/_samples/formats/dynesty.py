"""dynesty: `samples`, and the logarithms of their weights in `logwt`."""

from typing import Any

import numpy as np

from ..._core import numbered, split_name
from ..fields import Fields, from_columns
from .reading import Reading
from .table import Table

DYNESTY = Reading("dynesty's results", "logwt", logs=True)


def dynesty_reading(table: Table) -> Reading | None:
    """Its arrays in a dict or an `.npz` file."""
    if not {"logwt", "logl", "samples[0]"} <= set(table.names):
        return None
    own = [name for name in table.names if split_name(name)[0] != "samples"]
    return DYNESTY._replace(bookkeeping=own)


def dynesty_fields(results: Any) -> Fields | None:
    """`Results`, or the sampler that has them."""
    results = getattr(results, "results", results)
    if not hasattr(results, "logwt"):
        return None
    samples = np.asarray(results.samples)
    columns = dict(zip(numbered(samples.shape[1]), samples.T, strict=True))
    return from_columns(columns | {"logwt": results.logwt})._replace(reading=DYNESTY)
