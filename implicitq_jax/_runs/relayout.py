"""Outputs from elsewhere, such as a table's columns, in the form that the model's own have."""

import numpy as np

from .entries import entry_names
from .outputs import Axes, Layout, shape_of, shape_text, split, structure_of, with_structure
from .run import Run
from .runs import Runs
from .views.view import View
from .views.viewer import FEWEST_MISFITS, Viewer


def _places(given: Layout, layout: Layout, axes: Axes) -> list[int] | None:
    """For each entry of `layout`, which of the `given` ones it is. Other outputs are left out."""
    place_of = {name: place for place, name in enumerate(entry_names(given))}
    wanted = entry_names(layout)
    keys = {key or "output" for key, _ in layout}
    others = {name.partition("[")[0] for name in place_of.keys() - wanted}
    if place_of.keys() >= set(wanted) and not others & keys:
        return [place_of[name] for name in wanted]
    (key, shape), *_ = layout
    labels = axes[0][0].labels if key is None and axes and len(shape) == 1 else None
    if labels is not None and place_of.keys() >= set(map(str, labels)):
        return [place_of[str(label)] for label in labels]
    # Names that are text must match. Numbers and positions can only be taken in order.
    in_order = key is None and (labels is None or labels.dtype.kind in "fiu")
    if len(place_of) == len(wanted) and (in_order or (len(wanted) == 1 and given[0][0] is None)):
        return list(range(len(wanted)))
    return None


def conformed(run: Run, layout: Layout, axes: Axes, view: View) -> Run | None:
    """`run` with an output that the `view` takes for one of this `layout`, if its entries match."""
    same_structure = structure_of(run.layout) == structure_of(layout)
    fits = shape_of(run.layout) == shape_of(layout) and same_structure
    # What a program printed, or what awaits interpolation, is left for the view to judge.
    if fits or not (layout and run.layout) or run.transcript or view.grids:
        return run
    places = _places(run.layout, layout, axes)
    if places is None:
        return None
    relaid = run.with_parts(split(layout, np.asarray(run.values)[places], axes))
    return relaid._replace(layout=with_structure(tuple(layout), structure_of(layout)))


def other_shapes(own: Layout, reused: Layout) -> str:
    return (
        f"The model's output has shape {shape_text(own)}, but the reused runs have "
        f"{shape_text(reused)}. Give them the model's outputs by name, and no others."
    )


def reuse_conflict(runs: Runs) -> str:
    """What to say if the reused runs outvote several of the model's own, and fit none of them."""
    reused = next((run for run in runs.by_key.values() if run.reused and run.layout), None)
    if reused is None:
        return ""
    own = [run for run in runs.told.values() if run.layout and not run.reused]
    if len(own) < FEWEST_MISFITS or any(runs.by_key[run.key].layout for run in own):
        return ""
    same_shape = shape_of(own[0].layout) == shape_of(runs.told[reused.key].layout)
    return "" if same_shape else other_shapes(own[0].layout, reused.layout)


def seen_remote(runs: Runs) -> list[Run]:
    """The remote runs as the study would see them. One that does not fit it has failed."""
    layout = runs.layout
    if layout is None or not runs.remote:
        return []
    reference = next(key for key, run in runs.by_key.items() if run.layout)
    viewer = Viewer(runs.view)
    found = []
    for key, run in runs.remote.items():  # Each is taken alone, so that they outvote nothing.
        relaid = conformed(run, layout, runs.axes, runs.view) or run
        found.append(viewer.see({reference: runs.told[reference], key: relaid}).by_key[key])
    return found
