"""A rule taken apart, which is how the rest of the package sees one."""

from typing import NamedTuple

from .._core import AnyArray, WeightedPoints
from .._spaces import Space


class Contents(NamedTuple):
    """All that a `Rule` holds. `space` is None if it was a custom basis, which no file keeps."""

    nodes: WeightedPoints
    space: Space | None
    names: tuple[str, ...] | None
    ok: AnyArray
    distances: AnyArray | None = None
