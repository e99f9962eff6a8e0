"""One run of a model."""

from collections.abc import Callable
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
from .store.plain import short_digest

CHEAP = 1  # The fidelity of a cheap version of the model. That of the model itself is 0.
REPEAT_BYTES = 4  # Fewer than a coordinate has, so that a key shows whether it ends in a repeat.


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
    repeat: int = 0  # Its place among the runs of a random model at this point.
    token: str = ""  # Tells it from those runs in every record that it is copied to.
    reused: bool = False  # Whether it was made for another study.
    remote: bool = False  # Whether it is reused, and too far from the samples to be counted.
    fidelity: int = 0

    @property
    def key(self) -> bytes:
        return run_key(self.point, self.repeat)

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

    def as_failure(self, reason: str) -> "Run":
        return self._replace(values=None, reason=reason, layout=(), axes=(), transcript=None)

    def serial(self) -> str:
        """Its token. A run without one is known by its point and its output."""
        output = b"" if self.values is None else self.values.tobytes()
        return self.token or short_digest(run_key(self.point) + output)

    def placed(self, run_at: Callable[[bytes], "Run | None"]) -> "Run":
        """This run at the first repeat that no other has taken. Without a token it stays put."""
        run = self
        while self.token and (other := run_at(run.key)) and other.token != self.token:
            run = run._replace(repeat=run.repeat + 1)
        return run

    def replaces(self, earlier: "Run | None") -> bool:
        """An output gives way only to one of another shape."""
        if earlier is None or earlier.values is None or (earlier.remote and not self.remote):
            return True
        return self.values is not None and shape_of(self.layout) != shape_of(earlier.layout)

    def add_to(self, told: dict[bytes, "Run"]) -> "Run":
        """Put this run among those `told`, unless an earlier one stands. Gives it as placed."""
        run = self.placed(told.get)
        if run.replaces(told.get(run.key)):
            told[run.key] = run
        return run

    def paid_for(self) -> bool:
        """Whether it has an output, or a program's results may yet be found in its transcript."""
        clean_exit = self.transcript is not None and self.transcript.status == 0
        return self.values is not None or clean_exit


def run_key(point: np.ndarray, repeat: int = 0) -> bytes:
    """What identifies a run in a record. It is the point, not the row, since samples repeat."""
    key = (point + 0.0).astype("<f8").tobytes()  # Adding 0 turns -0 into 0.
    return key + int(repeat).to_bytes(REPEAT_BYTES) if repeat else key


def split_key(key: bytes) -> tuple[bytes, int]:
    """The key of the point alone, and the repeat."""
    end = len(key) - len(key) % 8
    return key[:end], int.from_bytes(key[end:])
