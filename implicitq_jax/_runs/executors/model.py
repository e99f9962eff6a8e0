"""What a study runs, and what comes back from a run."""

import dataclasses
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._core import InputError
from ..._core.pytrees import Pytree, Structure
from ..outputs import Layout, Output
from ..run import Run, Transcript
from ..store.code import Digests, function_digests, structure_digests
from ..store.store import PYTHON
from ..views.view import View

MAX_REASON_LENGTH = 2000  # An error's message is cut, since it may hold a whole log.


class RunError(Exception):
    """A failure whose message is its whole reason."""


def reason_for(error: BaseException) -> str:
    if isinstance(error, RunError | InputError):
        return str(error)[:MAX_REASON_LENGTH]
    return traceback.format_exception_only(error)[0].strip()[:MAX_REASON_LENGTH]


class Outcome(NamedTuple):
    """What a run returned or raised. For a program, `transcript` also holds what it printed."""

    output: Any = None
    error: BaseException | None = None
    transcript: Transcript | None = None

    def exit_status(self) -> int | None:
        """The exit status of the program, or of a subprocess that made a Python model raise."""
        if self.transcript is not None:
            return self.transcript.status
        return getattr(self.error, "returncode", None)

    def checked(self, layout: Layout | None = None) -> "Outcome":
        """This outcome with an `Output`, or else with the error that says why it has none."""
        if self.error is not None:
            return self
        if self.output is None:
            return self._replace(error=RunError("it returned None"))
        try:
            return self._replace(output=Output.like(self.output, layout))
        except InputError as error:
            return self._replace(output=None, error=error)

    def as_run(self, row: int, point: np.ndarray) -> Run:
        output, error, transcript = self.checked()
        reason = "it returned NaN or infinity" if error is None else reason_for(error)
        return Run.of(row, point, output, reason)._replace(transcript=transcript)


@dataclasses.dataclass(eq=False)
class Model:
    """A Python function as a model. `Program` overrides the methods for an external program."""

    function: Callable[[Any], Any]  # A worker calls this for the output, or a whole `Outcome`.
    argument: Callable[[np.ndarray], Any] = np.copy  # Turns a point into the function's argument.
    identity: str = PYTHON  # The text by which a store recognises the model.
    view: View = View()  # What the study takes from each output.
    # That of the samples, if they are a `Pytree`. Sequences in an output are then not stacked.
    structure: Structure | None = None
    # Whether a part that a store has no digest of was there all along, and can be added to it.
    watches_new_parts: ClassVar[bool] = False

    def calls(self, count: int, workers: Callable[[], int]) -> list[range]:
        """Which of `count` runs are made together, if so many `workers` share them."""
        return [range(index, index + 1) for index in range(count)]

    def task(self, points: np.ndarray) -> tuple[Callable[[Any], Any], Any]:
        """What a worker calls for the `points` of one call, and its argument."""
        return self.function, self.argument(points[0])

    def outcomes(self, outcome: Outcome, count: int) -> Sequence[Outcome]:
        """The outcome of each run of a call."""
        if self.structure and outcome.output is not None:
            outcome = outcome._replace(output=Pytree(outcome.output))
        return [outcome]

    def accepts(self, identity: str) -> bool:
        """Whether the runs of a store with that identity are runs of this model."""
        return identity == self.identity

    def recognises(self, identity: str) -> bool:
        """The same for runs whose inputs are matched by name."""
        return self.accepts(identity)

    def reread(self, identity: str, runs: Iterator[Run]) -> Iterator[Run]:
        """The `runs` of a store with an accepted `identity`, as this model reads their outputs."""
        return runs

    def digests(self) -> Digests:
        """Hashes of the model's parts, which change when it is edited."""
        return function_digests(self.function) | structure_digests(self.structure)

    def stop(self) -> bool:
        """End the runs in flight if that is possible, and return whether it is."""
        return False
