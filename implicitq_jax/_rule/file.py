"""A rule's file: a versioned `.npz` without pickles. docs/rules.md describes the format."""

import dataclasses
import json
import math
import zipfile
import zlib
from typing import Any

import numpy as np

from .._core import Input, InputError, PathLike, WeightedPoints, named, replacing, warn
from .._core.pytrees import Structure
from .._core.schema import Variable, schema_of
from .._core.structure_json import parsed_structure, structure_text
from .._spaces import Fourier, Polynomials, Space
from .contents import Contents

RULE_FORMAT = "implicitq-rule"  # This name and the version mark the file.
RULE_VERSION = 3  # A change to the file's entries raises the version.
PLAIN_VERSION = 2  # A rule without a kernel or a structure needs no more, so more releases read it.

ENTRIES = WeightedPoints("nodes", "weights", "indices", "residual", "count", "mass", "log_unit")
"""The name in the file of each field of the nodes."""


def write_rule(rule: Contents, path: PathLike) -> None:
    """Store `rule` under exactly the name `path`."""
    if np.ndim(rule.nodes.weights) != 1:
        raise InputError("This is a batch of rules. Save each of them on its own.")
    arrays = dict(zip(ENTRIES, rule.nodes, strict=True), ok=rule.ok)
    if rule.distances is not None:
        arrays["distances"] = rule.distances
    inputs, variables, structure = schema_of(rule.names)
    header = dict[str, Any](names=rule.names, space=None, inputs=inputs, variables=variables)
    if structure is not None:
        header["structure"] = structure_text(structure)
    if rule.space is not None and not rule.space.custom:
        header["space"] = {"size": rule.space.size}
        if isinstance(rule.space.basis, Fourier):
            header["space"]["fourier"] = dataclasses.asdict(rule.space.basis)
        elif rule.space.basis is not None:
            arrays["exponents"] = rule.space.exponents
    if rule.kernel is not None:
        header["kernel"] = rule.kernel
    version = RULE_VERSION if header.keys() & {"kernel", "structure"} else PLAIN_VERSION
    arrays.update(format=RULE_FORMAT, version=version, header=json.dumps(header))
    with replacing(path) as stream:
        np.savez(stream, **arrays)


def _entries(path: PathLike) -> dict[str, np.ndarray]:
    """All that is in the file, if its version is one that this release reads."""
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as file:
            if str(file["format"]) != RULE_FORMAT:
                raise KeyError("format")
            version = int(file["version"])
            if version <= RULE_VERSION:
                return dict(file)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError) as error:
        problem = f"{path} is not a file that Rule.save wrote, or it is damaged"
        raise InputError(f"{problem}. Save the rule again.") from error
    versions = f"version {version}, and this release reads up to version {RULE_VERSION}"
    raise InputError(f"{path} has format {versions}. Upgrade implicitq_jax.")


def _names(header: dict[str, Any]) -> tuple[str, ...] | None:
    """The column names. Version 1 has no `inputs`, and lists a kind third in each variable."""
    names = header["names"]
    if not names:
        return None
    variables = header.get("variables")
    inputs = header.get("inputs")
    if inputs is None:
        kinds = [kind for _, shape, *own in variables or () for kind in own * math.prod(shape)]
        inputs = zip(names, kinds or "f" * len(names), [()] * len(names), strict=True)
    return named(
        (Input(name, kind, tuple(labels)) for name, kind, labels in inputs),
        variables and [Variable(tuple(path), tuple(shape)) for path, shape, *_ in variables],
        _structure(header["structure"]) if "structure" in header else None,
    )


def _structure(text: str) -> Structure | None:
    structure = parsed_structure(text)
    if structure is None:
        warn(
            "The rule's Pytree holds a function, or a class that has not been imported, so its "
            "points are flat vectors. `to_dict` gives their arrays, and `indices` their draws."
        )
    return structure


def read_rule(path: PathLike) -> Contents:
    arrays = _entries(path)
    try:
        header = json.loads(str(arrays["header"]))
        nodes = WeightedPoints(*(arrays[entry] for entry in ENTRIES))
        count, dimension = nodes.points.shape
        if not nodes.weights.shape == nodes.rows.shape == (count,):
            raise ValueError("the arrays differ in length")
        space = header["space"]
        if space is not None:
            basis: Any = Fourier(**space["fourier"]) if "fourier" in space else None
            basis = Polynomials(arrays["exponents"]) if "exponents" in arrays else basis
            space = Space(dimension, space["size"], basis)
        distances = arrays.get("distances")
        return Contents(nodes, space, _names(header), arrays["ok"], distances, header.get("kernel"))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Save the rule again.") from error
