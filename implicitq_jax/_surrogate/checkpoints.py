"""Hyperparameter checkpoints: kernels tuned on ever more of the runs, each from the one before.

Outputs that correlate form a group, and have the same kernels. The first output of a group is its
reference.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .gp.families import Families, tune_families
from .gp.kernel import Kernel
from .gp.tuning import Tuned
from .input_transform import InputSpace, standardising
from .protocol import Outputs, TrainingSet
from .trend import tune_discrepancy

FEWEST_TUNED = 8  # Fewer runs say nothing of a kernel.
MOST_TUNED = 1100  # More runs change a kernel little, and cost time in their cube.
LEAST_GROWTH = 1.12  # A checkpoint is due once the runs have grown by this factor.
MOST_GROWTH = 1.42  # After a larger jump, there are checkpoints in between.
MOST_GROUPS = 3
GROUP_CORRELATION = 0.9  # An output starts a group if it correlates less with every reference.


class Checkpoint(NamedTuple):
    """The kernels that were tuned on the first `size` runs, by their group's reference output."""

    size: int
    groups: dict[int, Families]
    discrepancies: Mapping[int, Families] = {}  # Those for what a cheap model leaves of each group.

    def nearest_groups(self, values: Outputs, outputs: np.ndarray) -> np.ndarray:
        """For each of the `outputs`, the index of the group whose reference is most like it."""
        if not self.groups:
            return np.zeros(len(outputs), int)
        return _correlations(values, outputs, np.array(list(self.groups))).argmax(axis=1)

    def families_for(self, values: Outputs, output: int) -> Families:
        """The kernels that suit an output best, if any have been tuned."""
        (group,) = self.nearest_groups(values, np.array([output]))
        return list(self.groups.values())[group] if self.groups else {}

    def discrepancy_for(self, values: Outputs, output: int) -> Families:
        """The same for what a cheap model leaves of that output."""
        (group,) = self.nearest_groups(values, np.array([output]))
        return self.discrepancies.get(list(self.groups)[group], {}) if self.groups else {}

    def to_json(self, space: InputSpace) -> Any:
        """Plain lists and numbers, from which `from_json` restores every bit."""

        def plain(tuned: Tuned) -> dict[str, Any]:
            fields = tuned.kernel._asdict()
            logged = fields.pop("transform") is not space.plain
            whitened = fields.pop("whitener") is not None
            lists = {name: array.tolist() for name, array in fields.items() if array is not None}
            return tuned._asdict() | {"kernel": lists, "logged": logged, "whitened": whitened}

        groups, discrepancies = (
            {
                reference: {family: plain(tuned) for family, tuned in families.items()}
                for reference, families in each.items()
            }
            for each in (self.groups, self.discrepancies)
        )
        return {"size": self.size, "groups": groups, "discrepancies": discrepancies}

    @classmethod
    def from_json(cls, saved: Any, space: InputSpace) -> "Checkpoint":
        def restored(tuned: dict[str, Any]) -> Tuned:
            transform = space.logged if tuned["logged"] else space.plain
            whitener = transform.whitener if tuned["whitened"] else None
            arrays = {name: np.array(numbers) for name, numbers in tuned["kernel"].items()}
            kernel = Kernel(transform, whitener=whitener, **arrays)
            return Tuned(kernel, tuned["cost"])

        groups, discrepancies = (
            {
                int(reference): {family: restored(tuned) for family, tuned in families.items()}
                for reference, families in saved[key].items()
            }
            for key in ("groups", "discrepancies")
        )
        return cls(saved["size"], groups, discrepancies)


UNTUNED = Checkpoint(0, {})


def _correlations(values: Outputs, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The absolute correlation of each of the outputs `first` with each of the `second`."""
    weights = np.full(len(values), 1 / len(values))
    a, b = (standardising(values[:, each], weights)(values[:, each]) for each in (first, second))
    return np.abs(a.T @ b) / len(values)


def _tuning_outputs(values: Outputs, outputs: np.ndarray, aimed: Sequence[int]) -> list[np.ndarray]:
    """What each group's kernels are tuned on: its reference, and one more of its outputs.

    The first few outputs that a study is `aimed` at are tuned on alone.
    """
    alone = outputs[np.isin(outputs, aimed)][:MOST_GROUPS]
    if len(alone):
        unlike = outputs[_correlations(values, outputs, alone).max(axis=1) < GROUP_CORRELATION]
        more = _tuning_outputs(values, unlike, ()) if len(unlike) else []
        return [*alone[:, None], *more[: max(1, MOST_GROUPS - len(alone))]]
    correlations = _correlations(values, outputs, outputs)
    references = [0]
    for index, row in enumerate(correlations):
        if len(references) < MOST_GROUPS and row[references].max() < GROUP_CORRELATION:
            references.append(index)
    others = np.setdiff1d(np.arange(len(outputs)), references)
    group_of = correlations[:, references].argmax(axis=1)[others]
    return [outputs[[each, *others[group_of == k][:1]]] for k, each in enumerate(references)]


def _due_sizes(last: Checkpoint, runs: int) -> list[int]:
    """The sizes of the checkpoints that lead from the `last` to this many `runs`."""
    runs = min(runs, MOST_TUNED) if last.groups else runs
    least = max(FEWEST_TUNED, LEAST_GROWTH * last.size)
    if runs < (least if last.groups else FEWEST_TUNED):
        return []
    sizes = [runs]
    while sizes[0] / MOST_GROWTH >= least:
        sizes.insert(0, round(sizes[0] / MOST_GROWTH))
    return sizes


def advance(
    checkpoints: list[Checkpoint],
    space: InputSpace,
    runs: TrainingSet,
    outputs: np.ndarray,
    aimed: Sequence[int] = (),
    box_cox: bool = True,
    cheap: Outputs | None = None,
) -> list[Checkpoint]:
    """The `checkpoints`, and then those that are due for these `outputs` of the runs.

    `cheap` has the outputs of a cheap model at the runs, if there is one.
    """
    checkpoints = list(checkpoints)
    for size in _due_sizes(checkpoints[-1], len(runs.points)):
        points = runs.points[:size]
        values = runs.values[:size]
        varying = outputs[np.ptp(values[:, outputs], axis=0) > 0]
        groups = {}
        discrepancies = {}
        for tuned_on in _tuning_outputs(values, varying, aimed) if len(varying) else ():
            reference = int(tuned_on[0])
            before = checkpoints[-1].families_for(values, reference)
            groups[reference] = tune_families(space, points, values[:, tuned_on], before, box_cox)
            if cheap is not None:
                before = checkpoints[-1].discrepancy_for(values, reference)
                tuned = tune_discrepancy(space, before, runs.first(size), tuned_on, cheap[:size])
                discrepancies[reference] = tuned
        checkpoints.append(Checkpoint(size, groups, discrepancies))
    return checkpoints
