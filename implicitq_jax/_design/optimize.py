"""`optimize_design`: a search for the best design, which runs a Python model itself."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from .._core import InputError, PathLike, warn, whole_number
from .._runs.executors.model import Model
from .._runs.executors.vectorized import largest_batch
from .._runs.reuse.donor import Provenance
from .._runs.runs import Runs
from .._runs.views.view import View, checked_grids
from .._samples import Source, as_source
from .._study.drive import drive
from .._study.goal import Goal
from .._study.method import Method
from .._study.state import State
from .._targets.protocol import Constraint, Target
from .joint import JointSpace
from .method import DesignMethod
from .problem import Problem, check_resolution
from .result import DesignResult, failure_note
from .summary import summarise
from .variables import DesignSpace

DEFAULT_RTOL = 0.01
FEWEST_RUNS = 12  # A smaller budget leaves no runs for the design after a first fit.


class DesignStudy(NamedTuple):
    """The `Strategy` of a search in a joint `space`."""

    space: JointSpace
    problem: Problem
    goal: Goal
    seed: int

    @classmethod
    def of(
        cls,
        designs: DesignSpace,
        source: Source,
        objective: Any,
        constraints: Any,
        goal: Goal,
        seed: Any,
    ) -> "DesignStudy":
        assert goal.tolerance is not None
        whole_number("max_runs", goal.max_runs, FEWEST_RUNS)
        problem = Problem.of(objective, constraints, goal.tolerance, designs)
        seed = whole_number("seed", seed, 0)
        space = JointSpace(designs, source.for_many_passes("optimize_design"))
        for constraint in problem.constraints:
            check_resolution(constraint, source.effective_size())
        return cls(space, problem, goal._replace(aim=problem.aim()), seed)

    def check(self, goal: Goal) -> None:
        if goal.stochastic:
            raise InputError("The store is that of a random model, and a search cannot use it.")

    def choose(self, runs: Runs, goal: Goal) -> Method:
        return DesignMethod(self.space, self.problem, goal, self.seed)

    def summarise(self, state: State, provenance: Provenance) -> DesignResult:
        return summarise(state, provenance)

    def run(
        self,
        model: Model,
        executor: Any,
        store: PathLike | None,
        retry: bool,
        reuse: Any,
        progress: bool | None = None,
    ) -> DesignResult:
        donors = self.space.donors(reuse, store)
        best = drive(
            model, self.space.source, self, self.goal, executor, store, retry, progress, donors
        )
        if best.result is None:
            return best
        # The driver knows why a search was cut short.
        result = dataclasses.replace(best.result, status=best.status, message=best.message)
        return dataclasses.replace(best, result=result)


def design_goal(rtol: Any, atol: Any, max_runs: Any, batch: Any, output_bounds: Any) -> Goal:
    rtol = DEFAULT_RTOL if rtol is None and not atol else rtol
    return Goal.of(rtol, atol, max_runs, batch=batch, output_bounds=output_bounds)


def optimize_design(
    model: Callable[[dict[str, Any], Any], Any],
    samples: Any,
    *,
    bounds: Mapping[str, Any],
    objective: Target | Callable[[dict[str, Any]], Any],
    constraints: Sequence[Constraint] | Constraint = (),
    rtol: float | None = None,
    atol: float = 0.0,
    max_runs: int = 1000,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
    store: PathLike | None = None,
    executor: Any = None,
    as_dict: bool = False,
    retry: bool = False,
    seed: int = 0,
    progress: bool | None = None,
    batch: int | None = None,
    output_bounds: Any = None,
    grid: Any = None,
    vectorized: bool | int = False,
    reuse: Any = None,
) -> DesignResult:
    """The design with the least objective over the samples, among those that meet the constraints.

    One surrogate spans the design and the samples, and runs go where they could change the choice.
    The last runs are at the chosen design, and verify it. The model needs no gradients. Arguments
    that are not described here are as for `propagate`.

    Args:
        model: A deterministic function of a design, as a dict, and of one point of the samples.
        samples: As for `build`.
        bounds: For each design variable, `(low, high)` for an interval, a `range` for integers, or
            a list or a set of choices. Choices that are numbers keep their order.
        objective: What to minimise: a target of one number, such as `iq.Mean() + 2 * iq.Std()`, or
            a plain function of the design. To maximise, negate it.
        constraints: Bounds on targets, such as `[iq.Probability(above=350) <= 1e-3]`. Each holds
            for every entry of its target.
        rtol: Stop once the objective's error, and what another design could gain, are both at most
            `max(atol, rtol * abs(objective))`. The default is 0.01, or 0 if `atol` is given.
        atol: Needed for an objective that may be zero.
        max_runs: The most runs, and at least 12. The last few go to the design that is returned.
        store: As for `propagate`. It also goes on with other limits, objectives or ranges, but not
            with other variables, labels or orders of them.
        batch: About this many runs in a round of the search. A verification takes what it needs.
        vectorized: The model takes a batch of points, and a design with an array for each variable.
        reuse: As for `propagate`, with the design variables among the inputs. It may also be an
            earlier `DesignResult`.

    Raises:
        InputError: On bad input, for a probability's limit that the samples are too few for, and
            with the model's own error if the first runs all fail.

    Examples:
        >>> loads = np.linspace(1, 2, 1001)
        >>> best = iq.optimize_design(
        ...     lambda design, load: load[0] / design["area"], loads, bounds={"area": (0.5, 4)},
        ...     objective=lambda design: design["area"],
        ...     constraints=[iq.Probability(above=1) <= 0.1],
        ... )
        >>> print(f"{best.design['area']:.1f}", best.converged)
        1.9 True
    """
    if not callable(model):
        raise InputError("model must be a function of a design and a point. It comes first.")
    designs = DesignSpace(bounds)
    goal = design_goal(rtol, atol, max_runs, batch, output_bounds)
    view = View(grids=checked_grids(grid))
    most = largest_batch(vectorized)
    source = as_source(samples, weights, log_weights, columns, burn_in)
    study = DesignStudy.of(designs, source, objective, constraints, goal, seed)
    runner = study.space.model(model, view, as_dict, most)
    best = study.run(runner, executor, store, retry, reuse, progress)
    if best.failed:
        warn(failure_note(best))
    return best
