"""The ask-and-tell loop behind `Study` and `propagate`."""

import numbers as abstract
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, whole_number
from ..._kernels import statistics
from ..nested.refine import start_points
from ..sources import Source
from . import estimate, failures
from .ledger import Ledger, Plan, Run, key
from .levels import Levels, next_size
from .outputs import Layout, conform, flatten, unflatten
from .result import Failure, Level, Result

TRUSTED_NODES = 16
"""With fewer nodes than this, an estimate can be small by luck."""

TRUSTED_CONSTANT = 100
"""Nodes that must agree before a model counts as constant; it may be zero in most places only."""

ROUNDING = 1e-13
"""An error below this share of the values meets every tolerance."""


class Request(NamedTuple):
    """Samples at which to run the model: their `rows`, and the `points` themselves."""

    rows: np.ndarray
    points: np.ndarray


def check_tolerances(rtol: Any, atol: Any) -> None:
    """Refuse tolerances that are not non-negative numbers."""
    for name, value in (("rtol", rtol), ("atol", atol)):
        if not (isinstance(value, abstract.Real) and float(value) >= 0):
            raise InputError(f"{name} must be a number of at least 0, not {value!r}.")


def _per_run(values: Any, count: int) -> list[Any]:
    """One output per run, from a sequence of outputs or a dict of sequences."""
    if hasattr(values, "columns"):  # A dataframe.
        values = {str(name): np.asarray(values[name]) for name in values.columns}
    if isinstance(values, Mapping):
        columns = {name: _per_run(column, count) for name, column in values.items()}
        return [{name: column[run] for name, column in columns.items()} for run in range(count)]
    if not np.iterable(values) or len(values := list(values)) != count:
        raise InputError(f"There are {count} runs, so give {count} values, one for each.")
    return list(values)


class Campaign:
    """A study on checked samples, with its record in `ledger`."""

    def __init__(self, source: Source, ledger: Ledger, seed: int) -> None:
        self._source, self._ledger = source, ledger
        self._levels = Levels(source, whole_number("seed", seed, 0))
        self._estimates: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def ask(self, size: int | None = None) -> Request:
        """The samples that still have to be run for a rule of `size` functions.

        Without `size`, these are the ones that the present rule still lacks, or if it is complete,
        those of a rule about twice as large. Nodes that failed are replaced. Asking again before
        telling gives the same samples.

        Raises:
            InputError: If no positive rule exists without the failed samples.
        """
        ledger = self._ledger
        ledger.refresh()
        if size is not None:
            return self._request(self._ready(whole_number("size", size, 1)))
        if ledger.plans and not ledger.complete(ledger.plans[-1]):
            return self._request(self._ready(ledger.plans[-1].size))
        for _ in range(3):  # The runs on record may already serve the next size.
            if len((request := self._request(self._ready(self._next_size()))).rows):
                break
        return request

    def tell(self, rows: Any, values: Any, *, reason: str = "it was reported as failed") -> None:
        """Record the model's outputs at `rows`, in any order and in as many parts as you like.

        Args:
            rows: Rows of the samples, or one row.
            values: One output per row: a number, an array, or a dict of those. NaN or None marks
                a failed run. A dict of sequences works too.
            reason: What to record for the runs that failed.
        """
        if not np.ndim(rows):
            rows, values = [rows], [values]
        rows = np.asarray(rows)
        if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
            raise InputError(
                "rows must be whole numbers, such as `ask().rows`. For points, use add."
            )
        self._ledger.refresh()
        self._record(rows, self._points_at(rows), _per_run(values, len(rows)), reason)

    def add(self, points: Any, values: Any) -> None:
        """Hand in runs that were made earlier, at any points. Later rules reuse them."""
        points = start_points(points, self._source)
        self._ledger.refresh()
        outputs = _per_run(values, len(points))
        self._record(self._levels.rows_of(points), points, outputs, "it was handed in as failed")

    def retry(self) -> None:
        """Forget the failed runs, so that their samples may be asked for again."""
        self._ledger.forget_failures()

    def result(self, *, rtol: float = 1e-3, atol: float = 0.0) -> Result:
        """The statistics from the finest rule whose nodes have all been run.

        It has `converged` if every entry of its error is at most `max(atol, rtol * abs(mean))`.
        """
        check_tolerances(rtol, atol)
        ledger = self._ledger
        ledger.refresh()
        if (layout := ledger.layout) is None:
            raise InputError("No run has succeeded yet. Run the points of ask(), and tell() them.")
        plan, flat = self._history()
        values, (_, nodes, mean, std, error) = ledger.values(plan), flat[-1]
        floor = ROUNDING * np.abs(values).max(axis=0)
        met = (error <= np.maximum(np.maximum(atol, rtol * np.abs(mean)), floor)).all()
        if (exact := self._levels.exact_weights(plan.points)) is not None:
            plan = plan._replace(weights=exact)
            mean, std = statistics.mean(exact, values), statistics.std(exact, values)
            error, met = np.zeros_like(mean), True
            flat[-1] = Level(plan.size, nodes, mean, std, error)
        elif nodes < (TRUSTED_NODES if std.any() else TRUSTED_CONSTANT):
            met = False
        rule = self._levels.rule(plan)
        region = failures.clustered(ledger)
        converged = bool(met and rule.ok and not region)
        message = f"{'Converged' if converged else 'Not converged'} after {len(ledger.runs)} runs."
        if region:
            where = failures.region(ledger, self._source.names)
            message += f" The model fails in a whole region, {where}."
        history = tuple(
            Level(*level[:2], *(unflatten(layout, v) for v in level[2:])) for level in flat
        )
        failed = tuple(Failure(run.row, run.point, run.reason or "") for run in ledger.failures())
        return Result(
            mean=history[-1].mean,
            std=history[-1].std,
            var=unflatten(layout, std**2),
            error=history[-1].error,
            sampling_error=unflatten(layout, std / np.sqrt(self._levels.totals[3])),
            converged=converged,
            message=message,
            runs=len(ledger.runs),
            failed=len(failed),
            failures=failed,
            history=history,
            rule=rule,
            values=unflatten(layout, values),
        )

    def _history(self) -> tuple[Plan, list[Level]]:
        """The finest complete plan, and the flat statistics of each complete one."""
        ledger = self._ledger
        complete = {plan.size: k for k, plan in enumerate(ledger.plans) if ledger.complete(plan)}
        levels: list[Level] = []
        for _, number in sorted(complete.items()):
            plan = ledger.plans[number]
            values, nodes = ledger.values(plan), len(plan.rows)
            if number not in self._estimates:
                self._estimates[number] = estimate.from_residuals(
                    self._levels.kernels(plan.size), plan, values
                )
            mean, (error, decay) = statistics.mean(plan.weights, values), self._estimates[number]
            # A rule of nearly the same nodes would agree with this one whatever the error is.
            if coarser := [level for level in levels if level.runs <= 0.75 * nodes]:
                error = np.maximum(error, decay * np.abs(mean - coarser[-1].mean))
            error = error if nodes > 1 else np.full_like(error, np.inf)
            levels.append(
                Level(plan.size, nodes, mean, statistics.std(plan.weights, values), error)
            )
        if levels:
            return plan, levels
        points, rows = self._known(ledger.successes())
        plan = Plan(1, points, rows, np.full(len(rows), 1 / len(rows)), 0.0)
        values = ledger.values(plan)
        unknown = np.full(values.shape[1], np.inf)
        return plan, [Level(1, len(rows), values.mean(axis=0), values.std(axis=0), unknown)]

    def _known(self, runs: Sequence[Run]) -> tuple[np.ndarray, np.ndarray]:
        points = np.reshape([run.point for run in runs], (-1, self._source.dimension))
        return points, np.array([run.row for run in runs], np.int64)

    def _next_size(self) -> int:
        sizes = [plan.size for plan in self._ledger.plans if self._ledger.complete(plan)]
        size, runs = max(sizes, default=0), len(self._ledger.successes())
        # Runs that were handed in need a space large enough to make use of them.
        return next_size(self._source.dimension, runs if runs > 1.5 * size else size)

    def _propose(self, size: int) -> Plan:
        """The latest plan if it serves `size`, or else a new one that is not yet on record."""
        ledger = self._ledger
        points, rows = self._known(ledger.successes())
        if ledger.plans:
            latest = ledger.plans[-1]
            if latest.size == size and not ledger.broken(latest).any():
                return latest
            if latest.size <= size:  # Its other nodes may be running somewhere.
                waiting = ledger.waiting(latest)
                points = np.concatenate([points, latest.points[waiting]])
                rows = np.concatenate([rows, latest.rows[waiting]])
        return self._levels.plan(size, points, rows, self._known(ledger.failures())[0])

    def _adopt(self, plan: Plan) -> Plan:
        if not self._ledger.plans or plan is not self._ledger.plans[-1]:
            self._ledger.add_plan(plan)
        return plan

    def _ready(self, size: int) -> Plan:
        return self._adopt(self._propose(size))

    def _request(self, plan: Plan) -> Request:
        waiting = self._ledger.waiting(plan)
        return Request(plan.rows[waiting], plan.points[waiting])

    def _points_at(self, rows: np.ndarray) -> np.ndarray:
        points = np.full((len(rows), self._source.dimension), np.nan)
        planned = {r: x for p in self._ledger.plans for r, x in zip(p.rows, p.points, strict=True)}
        for place, row in enumerate(rows):
            points[place] = planned.get(row, np.nan) if row >= 0 else np.nan
        if np.isnan(points).any():
            points = self._source.points_at(rows)
        if (missing := np.isnan(points[:, 0])).any():
            raise InputError(f"The samples have no row {rows[missing][0]}. Nothing was recorded.")
        return points

    def _record(self, rows: Any, points: np.ndarray, outputs: Sequence[Any], reason: str) -> None:
        """Check all the outputs, and then record them all."""
        layout: Layout | None = self._ledger.layout
        runs: dict[bytes, Run] = {}
        for row, point, output in zip(rows, points, outputs, strict=True):
            run = Run(int(row), point.copy(), None, reason)
            if output is not None and np.isfinite((flat := flatten(output))[1]).all():
                layout = layout or flat[0]
                run = Run(int(row), point.copy(), conform(layout, *flat))
            earlier = runs.get(key(point)) or self._ledger.runs.get(key(point))
            if earlier is None or earlier.values is None:
                runs[key(point)] = run
            elif run.values is not None and not np.array_equal(run.values, earlier.values):
                raise InputError(
                    f"The run at row {row}, {point}, is on record with another output. "
                    "Nothing was recorded; leave it out, or start a new study."
                )
        self._ledger.add_runs(list(runs.values()), layout)
