"""Samples with a design. A joint point has the design's coordinates, and then the sample's."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core import AnyArray, namespace
from .source import Block, Source


def with_design(design: np.ndarray, points: AnyArray) -> AnyArray:
    """`points`, each after this `design`. A single design serves all of them."""
    if not design.shape[-1]:
        return points
    xp = namespace(points)
    designs = xp.broadcast_to(design, (*points.shape[:-1], design.shape[-1]))
    return xp.concatenate([designs, points], axis=-1)


class JointSource(Source):
    """The samples of a `source`, each after the design that `designs_of` gives for its row."""

    def __init__(
        self, source: Source, designs_of: Callable[[np.ndarray], np.ndarray], names: Any = None
    ) -> None:
        width = designs_of(np.empty(0, np.int64)).shape[-1]
        super().__init__(source.read, width + source.dimension, names, source.extent)
        self.samples = source
        self._designs_of = designs_of
        self.chains = source.chains
        self.rounded = source.rounded

    def blocks(self, least_rows: int = 1, partial: bool = False) -> Iterator[Block]:
        for block in self.samples.blocks(least_rows, partial):
            for piece in block.pieces(max(least_rows, self.block_rows())):
                yield piece._replace(points=with_design(self._designs_of(piece.rows), piece.points))

    def log_sums(self) -> np.ndarray:
        return self.samples.log_sums()

    def design_names(self) -> list[str]:
        """Those of the design's coordinates."""
        return list(self.names[: self.dimension - self.samples.dimension])


def at_design(design: np.ndarray, source: Source) -> Source:
    """All the samples at one `design`, which may have no coordinates."""
    return JointSource(source, lambda _: design) if len(design) else source
