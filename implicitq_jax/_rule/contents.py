"""A rule taken apart, which is how the rest of the package sees one."""

from typing import NamedTuple

from .._core.arrays import AnyArray
from .._core.weighted import WeightedPoints
from .._spaces.space import Space


class Contents(NamedTuple):
    """All that a `Rule` holds. `space` is None if it was a custom basis, which no file keeps."""

    nodes: WeightedPoints
    space: Space | None
    names: tuple[str, ...] | None
    ok: AnyArray
    distances: AnyArray | None = None
