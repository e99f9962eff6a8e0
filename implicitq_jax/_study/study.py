"""`Study`: the steps of a study, for a caller who makes the runs."""

from typing import Any

import numpy as np

from .._core import InputError, PathLike, Tolerance, whole_number
from .._quadrature.nested.refine import start_points
from .._samples import Source, as_source, look_up
from . import planner
from .ledger import Ledger, Request
from .method import Method
from .outputs import per_run
from .polynomial import PolynomialMethod
from .result import Result
from .store import Store
from .summary import summarise


def open_study(source: Source, store: Any, identity: Any, seed: int) -> tuple[Ledger, Method]:
    """The ledger and the method of a study. `identity` is as for `Store`."""
    method = PolynomialMethod(source, seed)
    return Ledger(source) if store is None else Store(store, source, identity), method


class Study:
    """A study whose runs you make yourself: ask for points, then tell the outputs.

    Args:
        samples: As for `build`.
        weights: As for `build`.
        store: An SQLite file that keeps every run, so that another process can go on later.
        seed: The same seed and the same outcomes give the same rules.

    Examples:
        >>> study = iq.Study(np.linspace(0, 1, 1001))
        >>> for _ in range(2):
        ...     rows, points = study.ask()
        ...     study.tell(rows, np.exp(points[:, 0]))
        >>> print(f"{study.result().mean:.3f}", study.result().converged)
        1.718 True
    """

    def __init__(
        self,
        samples: Any,
        *,
        weights: Any = None,
        log_weights: Any = None,
        columns: Any = None,
        store: PathLike | None = None,
        seed: int = 0,
    ) -> None:
        source = as_source(samples, weights, log_weights, columns).for_many_passes("Study")
        self._ledger, self._method = open_study(source, store, None, seed)

    def ask(self, size: int | None = None) -> Request:
        """The samples that still have to be run for a rule of `size` functions.

        Without `size`, these are the ones that the present rule still lacks, or if it is complete,
        those of a rule about twice as large. Nodes that failed are replaced. Asking again before
        telling gives the same samples.

        Raises:
            InputError: If no positive rule exists without the failed samples.

        Examples:
            >>> iq.Study(np.linspace(0, 1, 1001)).ask(size=5).points.shape
            (5, 1)
        """
        ledger, method = self._ledger, self._method
        ledger.refresh()
        if size is not None:
            return ledger.ask(planner.propose(ledger, method, whole_number("size", size, 1)))
        # The runs on record may already serve the next size, and then a larger one is due.
        for _ in range(1 if ledger.unfinished() else planner.IDLE_ROUNDS):
            asked = ledger.ask(planner.propose(ledger, method, planner.next_size(ledger, method)))
            if len(asked.rows):
                break
        return asked

    def tell(self, rows: Any, values: Any, *, reason: str = "it was reported as failed") -> None:
        """Record the model's outputs at `rows`, in any order and in as many parts as you like.

        Args:
            rows: Rows of the samples, or one row.
            values: One output per row: a number, an array, or a dict of those. NaN or None marks
                a failed run. A dict of sequences works too, as does a dataframe or an Arrow table.
            reason: What to record for the runs that failed.

        Examples:
            >>> study = iq.Study(np.linspace(0, 1, 1001))
            >>> study.tell([3, 7], [0.5, None], reason="out of memory")
            >>> study.result().failures[0].reason
            'out of memory'
        """
        if not np.ndim(rows):
            rows, values = [rows], [values]
        rows = np.asarray(rows)
        if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
            remedy = "such as `ask().rows`. For points, use add."
            raise InputError(f"rows must be whole numbers, {remedy}")
        self._ledger.refresh()
        self._ledger.tell(Request(rows, self._points_at(rows)), per_run(values, len(rows)), reason)

    def add(self, points: Any, values: Any) -> None:
        """Hand in runs that were made earlier, at any points. Later rules reuse them.

        Examples:
            >>> study = iq.Study(np.linspace(0, 1, 1001))
            >>> study.add([0.25, 0.75], [1.3, 2.1])
            >>> len(study.ask(size=5).rows)
            3
        """
        points = start_points(points, self._ledger.source)
        outputs = per_run(values, len(points))
        rows = look_up(self._ledger.source, points).first_rows
        self._ledger.refresh()
        self._ledger.tell(Request(rows, points), outputs, "it was handed in as failed")

    def retry(self) -> None:
        """Forget the failed runs, so that their samples may be asked for again.

        Examples:
            >>> study = iq.Study(np.linspace(0, 1, 1001))
            >>> study.tell([3, 7], [0.5, None])
            >>> study.retry()
            >>> study.result().failed
            0
        """
        self._ledger.forget_failures()

    def result(self, *, rtol: float = 1e-3, atol: float = 0.0) -> Result:
        """The statistics from the finest rule whose nodes have all been run.

        It has `converged` if every entry of its error is at most `max(atol, rtol * abs(mean))`.

        Examples:
            >>> study = iq.Study([1.0, 2.0, 2.0])
            >>> study.tell([0, 1], [10, 40])
            >>> print(f"{study.result().mean:g}")
            30
        """
        self._ledger.refresh()
        return summarise(self._ledger, self._method, Tolerance(rtol, atol))

    def _points_at(self, rows: np.ndarray) -> np.ndarray:
        """The samples at `rows`. Those that were asked for need no pass over the samples."""
        planned: dict[int, np.ndarray] = {}
        for plan in self._ledger.plans:
            planned.update(zip(plan.nodes.rows, plan.nodes.points, strict=True))
        if all(row >= 0 and row in planned for row in rows):
            return np.array([planned[row] for row in rows])
        points = look_up(self._ledger.source, rows=rows).samples
        missing = rows[np.isnan(points[:, 0])]
        if len(missing):
            raise InputError(f"The samples have no row {missing[0]}. Nothing was recorded.")
        return points
