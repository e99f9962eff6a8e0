"""Runs and plans as the records of a store. A record that cannot be right raises `ValueError`."""

import functools
import json
import math
import zlib
from typing import Any

import numpy as np

from ..._core import Tolerance, WeightedPoints
from ..._core.labels import Axis
from ..outputs import Axes, Layout, structure_of, with_structure
from ..run import CHEAP, REPEAT_BYTES, Run, run_key
from ..runs import Plan

RUN_FIELDS = (
    "point, row, output, layout, structure, axes, reason, checksum, repeat, origin, fidelity"
)
PLAN_FIELDS = (
    "method, size, points, rows, weights, residual, rtol, atol, targets, repeats, fidelities"
)
ORIGINS = "reused", "remote"  # An `origin` has those of these words that hold, and then any token.

DECODING_ERRORS = ValueError, TypeError, LookupError, AttributeError, zlib.error
"""Damaged bytes may hold any type in any field."""


def _floats(blob: bytes) -> np.ndarray:
    return np.frombuffer(blob, "<f8")


def _storable(text: str | None) -> str | None:
    return text and text.encode(errors="replace").decode()


def _checksum(point: bytes, output: bytes, layout: str, axes: bytes | None) -> int:
    return zlib.crc32(point + output + layout.encode() + (axes or b""))


@functools.lru_cache(maxsize=8)
def _decoded_layout(text: str, structure: str | None) -> Layout:
    layout = tuple((name, tuple(shape)) for name, shape in json.loads(text))
    return with_structure(layout, structure)


def _encoded_axes(axes: Axes) -> bytes | None:
    """Each distinct axis once, and for each part the places of its own among those."""
    distinct: dict[str, int] = {}  # The place of each axis, by its JSON.
    # The columns of a file share one axis, which is encoded only once.
    by_identity = {id(axis): axis for own in axes for axis in own}
    places = {
        key: distinct.setdefault(json.dumps(axis.encoded()), len(distinct))
        for key, axis in by_identity.items()
    }
    parts = json.dumps([[places[id(axis)] for axis in own] for own in axes])
    text = f'{{"axes": [{", ".join(distinct)}], "parts": {parts}}}'
    return zlib.compress(text.encode()) if axes else None


@functools.lru_cache(maxsize=8)
def _decoded_axes(blob: bytes) -> Axes:
    content = json.loads(zlib.decompress(blob))
    distinct = list(map(Axis.decoded, content["axes"]))
    return tuple(tuple(distinct[place] for place in own) for own in content["parts"])


def pending_record(run: Run) -> dict[str, object]:
    identity = {"point": run_key(run.point), "repeat": run.repeat, "fidelity": run.fidelity}
    return identity | {"row": run.row, "state": "pending"}


def run_record(run: Run) -> dict[str, object]:
    record = pending_record(run)
    words = [word for word in ORIGINS if getattr(run, word)]
    record["origin"] = " ".join([*words, run.token]).strip() or None
    if run.values is None:
        record |= {"state": "failed", "reason": _storable(run.reason)}
    else:
        output = run.values.astype("<f8").tobytes()
        layout = json.dumps(run.layout)
        axes = _encoded_axes(run.axes)
        record |= {"state": "done", "output": output, "layout": layout, "axes": axes}
        record["structure"] = structure = structure_of(run.layout)
        record["checksum"] = _checksum(run.key, output, layout + (structure or ""), axes)
    if run.transcript is not None:
        record |= run.transcript._replace(folder=_storable(run.transcript.folder))._asdict()
    return record


def decoded_run(fields: tuple[Any, ...]) -> Run:
    """The run with these `RUN_FIELDS`. One from before version 3 has no checksum."""
    key, row, output, layout, structure, axes, reason, checksum, repeat, origin, fidelity = fields
    point = _floats(key)
    if not (isinstance(row, int) and len(point) and np.isfinite(point).all()):
        raise ValueError("a run has no point or no row")
    if not (isinstance(repeat, int) and 0 <= repeat < 256**REPEAT_BYTES):
        raise ValueError(f"the run at row {row} has no repeat")
    words = (origin or "").split()
    token = "".join(word for word in words if word not in ORIGINS)
    reused, remote = (word in words for word in ORIGINS)
    run = Run(row, point, None, repeat=repeat, token=token, reused=reused, remote=remote)
    run = run._replace(fidelity=(0, CHEAP)[fidelity])
    if output is None:
        return run._replace(reason=reason)
    if checksum not in (None, _checksum(run.key, output, layout + (structure or ""), axes)):
        raise ValueError(f"the run at row {row} does not match its checksum")
    run = run._replace(values=_floats(output), layout=_decoded_layout(layout, structure))
    if len(output) != 8 * sum(math.prod(shape) for _, shape in run.layout):
        raise ValueError(f"the run at row {row} lacks a part of its output")
    return run._replace(axes=_decoded_axes(axes)) if axes else run


def plan_record(plan: Plan) -> dict[str, object]:
    record: dict[str, object] = {
        "method": plan.method,
        "size": plan.size,
        "points": plan.nodes.points.astype("<f8").tobytes(),
        "rows": plan.nodes.rows.astype("<i8").tobytes(),
        "weights": plan.nodes.weights.astype("<f8").tobytes(),
        "residual": plan.nodes.residual,
        "targets": plan.aim,
        "repeats": np.array(plan.repeats, "<i8").tobytes() if any(plan.repeats) else None,
        "fidelities": np.array([plan.cheap], "<i8").tobytes() if plan.cheap else None,
    }
    return record | (vars(plan.tolerance) if plan.tolerance else {})


def decoded_plan(fields: tuple[Any, ...]) -> Plan:
    """The plan with these `PLAN_FIELDS`."""
    method, size, points, rows, weights, residual, rtol, atol, aim, repeats, fidelities = fields
    rows = np.frombuffer(rows, "<i8")
    points = _floats(points).reshape(len(rows), -1)
    weights = _floats(weights).reshape(len(rows))
    if not method.isprintable() or (weights.any() and not abs(weights.sum() - 1) < 1e-6):
        raise ValueError(f"the plan of size {size} is not whole")
    tolerance = None if rtol is None else Tolerance(rtol, atol)
    if aim is not None:
        json.loads(aim)
    repeats = np.frombuffer(repeats, "<i8").reshape(len(rows)).tolist() if repeats else ()
    nodes = WeightedPoints(points, weights, rows, float(residual))
    cheap = np.frombuffer(fidelities, "<i8").item() if fidelities else 0
    return Plan(int(size), nodes, method, tolerance, aim, repeats, cheap)
