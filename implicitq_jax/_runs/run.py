"""One run of a model."""

from typing import Any, NamedTuple

import numpy as np

from .outputs import (
    Axes,
    Layout,
    Output,
    Parts,
    axes_in,
    joined,
    layout_of,
    shape_of,
    split,
    structure_of,
    with_structure,
)


class Transcript(NamedTuple):
    """What a program left behind, so that its results can be read again."""

    printed: bytes  # The end of its standard output, compressed with zlib.
    status: int | None  # Its exit status, or None if it timed out.
    folder: str | None  # Where it ran, if that folder was kept.


class Run(NamedTuple):
    """One run of the model: its `values` in their `layout`, or the `reason` why it has none."""

    row: int
    point: np.ndarray
    values: np.ndarray | None
    reason: str | None = None
    layout: Layout = ()
    axes: Axes = ()
    transcript: Transcript | None = None

    @classmethod
    def of(cls, row: int, point: np.ndarray, output: Any, reason: str) -> "Run":
        """The run that gave `output`. It has failed for that `reason` if that is not finite."""
        output = Output.of(output)
        failed = cls(int(row), point.copy(), None, reason)
        run = failed.with_parts(output.parts)
        run = run._replace(layout=with_structure(run.layout, output.structure))
        finite = np.isfinite(np.asarray(run.values))
        return run if (finite.any() if output.from_file else finite.all()) else failed

    def parts(self) -> Parts:
        assert self.values is not None
        return split(self.layout, self.values, self.axes)

    def with_parts(self, parts: Parts) -> "Run":
        """This run with another output. Equal values share their memory."""
        values = joined(parts)
        if self.values is not None and np.array_equal(values, self.values):
            values = self.values
        layout = with_structure(layout_of(parts), structure_of(self.layout))
        return self._replace(values=values, reason=None, layout=layout, axes=axes_in(parts))

    def replaces(self, earlier: "Run | None") -> bool:
        """An output gives way only to one of another shape."""
        if earlier is None or earlier.values is None:
            return True
        return self.values is not None and shape_of(self.layout) != shape_of(earlier.layout)

    def paid_for(self) -> bool:
        """Whether it has an output, or a program's results may yet be found in its transcript."""
        clean_exit = self.transcript is not None and self.transcript.status == 0
        return self.values is not None or clean_exit


def run_key(point: np.ndarray) -> bytes:
    """What identifies a run. It is the point, not the row, since samples repeat."""
    return (point + 0.0).astype("<f8").tobytes()  # Adding 0 turns -0 into 0.
