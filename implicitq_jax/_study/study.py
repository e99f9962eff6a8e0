"""`Study`: the steps of a study, for a caller who makes the runs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core import InputError, PathLike, Tolerance, one_of, whole_number
from .._core.indexes import row_labels
from .._core.structured import as_given
from .._quadrature.nested.refine import start_points
from .._runs.cheap import CheapRunner
from .._runs.executors.signals import Signals
from .._runs.record import Record
from .._runs.reuse.adding import add_runs_of
from .._runs.reuse.donor import Provenance
from .._runs.runs import ADAPTIVE, POLYNOMIAL, Request, Runs, empty_request
from .._runs.store.store import Store, source_of_store
from .._runs.tickets import with_tickets
from .._runs.told import outputs_for, take_repeats
from .._runs.views.view import View, checked_grids
from .._samples import Source, as_source, look_up
from .._spaces import MAX_FUNCTIONS
from .._targets.aim import Aim, checked_quantiles, checked_targets
from .._targets.protocol import Target
from .adaptive import AdaptiveMethod
from .bounds import checked_bounds
from .goal import Goal, checked_batch, checked_flag
from .loop import Loop
from .low_fidelity import LowFidelityMethod
from .method import Method
from .models import cheap_model, checked_cost
from .polynomial import PolynomialMethod
from .result import Result, Status
from .reuse import donors_of
from .rounds import recorded_targets
from .state import State
from .summary import summarise

METHODS = {each.name: each for each in (AdaptiveMethod, PolynomialMethod)}


class Methods:
    """Every method on one set of samples, and the choice between them. `name` is the caller's."""

    def __init__(self, name: str | None, source: Source, seed: int) -> None:
        if name is not None:
            one_of("method", name, METHODS)
        seed = whole_number("seed", seed, 0)
        self._name = name
        self._methods = {key: make(source, seed) for key, make in METHODS.items()}
        self._with_cheap_model = LowFidelityMethod(source, seed)

    def check(self, goal: Goal) -> None:
        """Refuse the polynomial method for what only the adaptive one can do, and any clash."""
        options = goal.adaptive_options()
        if options and self._name == POLYNOMIAL:
            cause = f"A polynomial study cannot be {options[0]}."
            raise InputError(f"{cause} Use the adaptive method.")
        if goal.low_fidelity and (goal.stochastic or goal.asynchronous):
            cause = f"A study with a low-fidelity model cannot be {options[0]}."
            raise InputError(f"{cause} Leave out one of the two.")

    def choose(self, runs: Runs, goal: Goal) -> Method:
        """The caller's; or the polynomial one for sizes or very many runs; or that of the runs."""
        goal = goal._replace(stochastic=runs.stochastic)
        self.check(goal)
        polynomial = goal.sizes is not None or len(runs) > MAX_FUNCTIONS
        name = self._name or (POLYNOMIAL if polynomial else runs.method())
        name = ADAPTIVE if goal.adaptive_options() else name
        if name == ADAPTIVE and runs.cheap.cost is not None and not runs.stochastic:
            return self._with_cheap_model
        if name not in self._methods:
            cause = f"The study was last planned by the method {name!r}, which this release lacks."
            raise InputError(f"{cause} Upgrade implicitq_jax, or name a method to go on with.")
        return self._methods[name]

    def summarise(self, state: State, provenance: Provenance) -> Result:
        return summarise(state, provenance)


class Study:
    """A study whose runs you make yourself: ask for points, then tell the outputs.

    Args:
        samples: As for `build`.
        weights: As for `build`.
        store: An SQLite file that keeps every run, so that another process can go on later.
        seed: The same seed and the same outcomes give the same rules.
        method: As for `propagate`.
        output_bounds: As for `propagate`.
        grid: As for `propagate`. By default it is the one that the store was last used with.
        targets: As for `propagate`. By default they are those of the store's latest round.
        asynchronous: Each `ask` gives further runs, chosen with those in mind that are still out.
        reuse: As for `propagate`.
        stochastic: As for `propagate`. Each output that is told is then a run of its own.
        low_fidelity: As for `propagate`. The study runs this one itself, in `ask` and `result`.
        low_fidelity_cost: As for `propagate`.
        relax: As for `propagate`. Run the `points` that `ask` gives. One between the samples has a
            number beyond all their rows, by which it is told.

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
        burn_in: float | None = None,
        store: PathLike | None = None,
        seed: int = 0,
        method: str | None = None,
        output_bounds: Any = None,
        grid: Any = None,
        targets: Sequence[Target] | Target | None = None,
        asynchronous: bool = False,
        reuse: Any = None,
        stochastic: bool = False,
        low_fidelity: Callable[[Any], Any] | None = None,
        low_fidelity_cost: float | None = None,
        relax: bool = False,
    ) -> None:
        cost = checked_cost(low_fidelity, low_fidelity_cost)
        self._options = Goal(
            None,
            asynchronous=checked_flag("asynchronous", asynchronous),
            stochastic=checked_flag("stochastic", stochastic),
            low_fidelity=low_fidelity is not None,
            relax=checked_flag("relax", relax),
        )
        self._targets = checked_targets(targets)
        self._bounds = checked_bounds(output_bounds)
        view = View(grids=checked_grids(grid))
        self._index = row_labels(samples)
        source = as_source(samples, weights, log_weights, columns, burn_in)
        source = source_of_store(source, store, "Study")
        self._methods = Methods(method, source, seed)
        self._methods.check(self._options)
        cheap = None if low_fidelity is None else cheap_model(low_fidelity, cost, source, view)
        donors = donors_of(reuse, source, store, Aim(self._targets))
        self._record = Record(source) if store is None else Store(store, source)
        if view.grids:
            self._record.adopt(self._record.runs.view.updated(view))
        if stochastic:
            self._record.take_as_stochastic()
        add_runs_of(donors, self._record)
        runner = None
        if cheap:  # The store may say that the model is random.
            self._methods.check(self._options._replace(stochastic=self._record.runs.stochastic))
            runner = CheapRunner(cheap, self._record, Signals(), retry=False)
        self._record.settle()
        self._loop = Loop(self._record, runner)

    def ask(self, size: int | None = None, *, batch: int | None = None) -> Request:
        """The samples to run next. Asking again before telling gives the same ones.

        These are the ones that the present round still lacks, or if it is complete, those of the
        next. Runs that failed are replaced. If no sample is left to run, there are none.

        An asynchronous study gives other samples each time, and keeps them as out until they are
        told. A study that is opened without that option asks for those again.

        Args:
            size: Ask for a polynomial rule of this many functions. With `method="adaptive"`, it is
                the number of runs to reach.
            batch: About how many runs a new round should have. By default the adaptive method adds
                some 40%, and the polynomial one doubles its rule.

        Raises:
            InputError: If no positive polynomial rule exists without the failed samples.

        Examples:
            >>> iq.Study(np.linspace(0, 1, 1001)).ask(batch=5).points.shape
            (5, 1)
        """
        goal = self._options._replace(batch=checked_batch(batch, size))
        if size is not None:
            size = whole_number("size", size, 1)
            goal = goal._replace(max_runs=size, sizes=[size], revisit=True)
        aim = self._aim()
        goal = goal._replace(aim=aim, bounds=self._bounds if aim.targets else ())
        asked = self._loop.request(self._method(goal), goal)
        self._record.settle()
        source = self._record.source
        rows, points = empty_request(source) if isinstance(asked, Status) else with_tickets(asked)
        return Request(rows, as_given(source.names, points))

    def tell(
        self,
        rows: Any,
        values: Any,
        *,
        reason: str = "it was reported as failed",
        replace: bool = False,
    ) -> None:
        """Record the model's outputs at `rows`, in any order and in as many parts as you like.

        Args:
            rows: Rows of the samples, one row, or what `ask` returned.
            values: One output per row: a number, an array, or a pytree of those. NaN or None marks
                a failed run. A dict of sequences works too, as does a `Pytree` whose arrays have an
                entry per row, a dataframe or an Arrow table. Their column `_row` is followed, as is
                an index of rows or of the samples' labels.
            reason: What to record for the runs that failed.
            replace: Correct the outputs on record at these rows. Without it, another is refused.

        Examples:
            >>> study = iq.Study(np.linspace(0, 1, 1001))
            >>> study.tell([3, 7], [0.5, None], reason="out of memory")
            >>> study.result().failures[0].reason
            'out of memory'
        """
        if isinstance(rows, Request):
            rows = rows.rows
        if not np.ndim(rows):
            rows = [rows]
            values = [values]
        own_index = row_labels(rows)
        rows = np.asarray(rows)
        if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
            remedy = "such as `ask().rows`. For points, use add."
            raise InputError(f"rows must be whole numbers, {remedy}")
        self._record.refresh()
        asked = self._record.request_at(rows)
        in_samples = (
            None if self._index is None or (asked.rows < 0).any() else self._index[asked.rows]
        )
        outputs = outputs_for(self._record.source, values, len(rows), [own_index, in_samples], rows)
        repeats = take_repeats(outputs) if self._record.runs.stochastic else ()
        self._record.tell(asked, outputs, reason, replace, repeats)

    def add(self, points: Any, values: Any) -> None:
        """Hand in runs that were made earlier, at any points. They count like all others.

        Examples:
            >>> study = iq.Study(np.linspace(0, 1, 1001))
            >>> study.add([0.25, 0.75], [1.3, 2.1])
            >>> len(study.ask(size=5).rows)
            3
        """
        own_index = row_labels(points)
        points = start_points(points, self._record.source)
        outputs = outputs_for(self._record.source, values, len(points), [own_index])
        rows = look_up(self._record.source, points).first_rows
        self._record.refresh()
        self._record.tell(Request(rows, points), outputs, "it was handed in as failed")

    def retry(self) -> None:
        """Forget the failed runs, so that their samples may be asked for again.

        Examples:
            >>> study = iq.Study(np.linspace(0, 1, 1001))
            >>> study.tell([3, 7], [0.5, None])
            >>> study.retry()
            >>> study.result().failed
            0
        """
        self._record.refresh()
        self._record.forget_failures()
        self._record.forget_cheap_failures()

    def result(self, *, rtol: float = 1e-3, atol: float = 0.0, quantiles: Any = None) -> Result:
        """The statistics so far: from every run, or from the finest complete polynomial rule.

        It has `converged` if every error of its targets is at most `max(atol, rtol * abs(value))`,
        and runs from `ask` have confirmed that. Other runs seldom meet the rare inputs.
        Any `quantiles` must meet the tolerance too, and are printed.

        Examples:
            >>> study = iq.Study([1.0, 2.0, 2.0])
            >>> study.tell([0, 1], [10, 40])
            >>> print(f"{study.result().mean:g}")
            30
        """
        aim = self._aim()._replace(quantiles=checked_quantiles(quantiles))
        goal = self._options._replace(tolerance=Tolerance(rtol, atol), aim=aim, bounds=self._bounds)
        return self._loop.result(self._method(goal), goal)

    def _aim(self) -> Aim:
        self._record.refresh()
        return Aim(self._targets or recorded_targets(self._record.runs))

    def _method(self, goal: Goal) -> Method:
        return self._methods.choose(self._record.runs, goal)
