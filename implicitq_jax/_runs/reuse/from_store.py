"""The runs of a store of any version. The file is only read."""

import contextlib
import json
import os
from collections.abc import Mapping, Sequence

from ..._core import Input, InputError
from ..._core.schema import named
from ..run import Run
from ..runs import Plan
from ..store.fallback import fallback_place, find_fallbacks, read_fallback
from ..store.store import STOCHASTIC
from ..store.tables import transaction
from ..views.view import View
from ..views.viewer import Viewer
from .donor import Donor, Provenance

SQLITE_HEADER = b"SQLite format 3\0"


def is_store(path: str) -> bool:
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path} to reuse. Name a store, or a table of runs.")
    with open(path, "rb") as stream:
        return stream.read(len(SQLITE_HEADER)) == SQLITE_HEADER


def _names(meta: Mapping[str, str], dimension: int) -> Sequence[str] | None:
    """Those of the coordinates, unless the store is too old to have them all."""
    labels = json.loads(meta.get("labels", "{}"))
    columns = json.loads(meta.get("columns", "[]"))
    names = named(Input(name, labels=tuple(labels.get(name, ()))) for name in columns)
    return names if len(names) == dimension else None


def in_planned_order(told: Mapping[bytes, Run], plans: Sequence[Plan]) -> list[Run]:
    """The runs in an order that does not depend on which finished first."""
    keys = dict.fromkeys([*(key for plan in plans for key in plan.keys), *told])
    return [told[key] for key in keys if key in told]


def _with_coded_failures(told: dict[bytes, Run], view: View) -> dict[bytes, Run]:
    """A run that a failure code marks stays a failure, though the new study may lack the code."""
    if not view.failed_values:
        return told
    seen = Viewer(view).see(told).by_key
    return told | {key: run for key, run in seen.items() if told[key].layout and not run.layout}


def store_donor(path: str) -> Donor:
    with transaction(path, write=False) as tables:
        if tables.blank:
            return Donor(path, [], None)
        tables.check_integrity()
        meta = tables.meta()
        runs = list(map(tables.with_transcript, tables.runs().values()))
        plans = list(tables.plans().values())
    for aside in find_fallbacks(*fallback_place(path, meta)):
        with contextlib.suppress(OSError):
            changes = read_fallback(aside)
            runs += changes.runs
            meta |= changes.notes
    told: dict[bytes, Run] = {}
    for run in runs:
        run.add_to(told)
    told = _with_coded_failures(told, View.parsed(meta.get("view", View().text())))
    names = _names(meta, len(runs[0].point)) if runs else None
    provenance = Provenance(meta["model"], json.loads(meta.get("code", "{}")))
    return Donor(path, in_planned_order(told, plans), names, provenance, STOCHASTIC in meta)
