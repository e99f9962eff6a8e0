"""Noticing that a model has been edited since a store's runs were made.

A model's digests cover its code, and the functions and plain values that the code refers to. They
leave out comments, line numbers and installed packages. What changes while the model runs, such as
a counter or a cache, is no part of the model, and is dropped from the stored digests.
"""

import ast
import contextlib
import dis
import functools
import importlib.util
import inspect
import os
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..._core.pytrees import Structure
from ..._core.structure_json import structure_text
from .plain import MAX_BYTES, UNKNOWN, package_of, plain_text, short_digest

Digests = dict[str, str]  # A digest of each part of a model, by the part's name.

MAX_PARTS = 2000  # At most this many references are followed.
MAX_DEPTH = 12  # No chain of references from the model is followed further than this.
WHOLE_MODEL = "the function"
CONSTANTS = "the Pytree's constants"

DATA_PACKAGES = "argparse", "scipy", "types"
"""These packages' objects hold settings or data. Other packages' objects may differ by process."""

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def _nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested_code(constant)


def _code_text(function: types.FunctionType) -> str:
    docstring = function.__doc__ or object()
    parts = []
    for code in _nested_code(function.__code__):
        constants = [plain_text(each) for each in code.co_consts if each is not docstring]
        parts.append((code.co_code, code.co_names, constants))
    return repr(parts)


def _is_own(thing: Any) -> bool:
    """Whether a module or a class is the user's, and not an installed package's."""
    module = thing if inspect.ismodule(thing) else sys.modules.get(thing.__module__)
    # Under `python -m tool`, `__main__` has the tool's file, but the user's code runs in its name.
    if module is None or module.__name__ == "__main__":
        return True
    path = getattr(module, "__file__", None)
    return path is not None and not path.startswith(_INSTALLED)


def _source_of(module: str) -> str:
    """The source of a user's module without comments, or "" for any other. It is not imported."""
    package, *inner = module.split(".")
    spec = importlib.util.find_spec(package) if package and package != "__main__" else None
    if spec is None or not spec.origin or spec.origin.startswith(_INSTALLED):
        return ""
    path = Path(spec.origin)
    if inner:
        path = path.parent.joinpath(*inner).with_suffix(".py")
    if path.suffix != ".py" or not path.is_file():
        return ""
    return ast.unparse(ast.parse(path.read_bytes()))


def _attributes(value: object) -> list[tuple[str, Any]]:
    slots = [name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ())]
    in_slots = [(name, getattr(value, name, None)) for name in slots if not name.startswith("__")]
    return [*getattr(value, "__dict__", {}).items(), *in_slots]


def _references(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    """The defaults, enclosed variables and globals of `function`, by name."""
    code = function.__code__
    arguments = code.co_varnames[: code.co_argcount]
    yield from zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False)
    yield from (function.__kwdefaults__ or {}).items()
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            yield name, cell.cell_contents
    steps = [step for each in _nested_code(code) for step in dis.get_instructions(each)]
    used = sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})
    attributes = sorted({name for each in _nested_code(code) for name in each.co_names})
    for name in filter(function.__globals__.__contains__, used):
        value = function.__globals__[name]
        yield name, value
        members = vars(value) if inspect.ismodule(value) and _is_own(value) else {}
        yield from ((f"{name}.{key}", members[key]) for key in attributes if key in members)
    for name in sorted({step.argval for step in steps if step.opname == "IMPORT_NAME"}):
        yield f"import {name}", _source_of(name)


def _is_object(value: object) -> bool:
    """Whether an item of a container has more to it than `plain_text` shows."""
    nested = isinstance(value, dict | list | tuple) and UNKNOWN in (plain_text(value) or "")
    return nested or callable(value) or _is_own(type(value)) or package_of(value) in DATA_PACKAGES


def _describe(value: Any, depth: int) -> tuple[str, Iterable[tuple[str, Any]]]:
    """Text for `value` itself, and what it refers to."""
    plain = plain_text(value)
    if plain is not None:
        items = dict(enumerate(value)) if isinstance(value, list | tuple) else value
        members = items.items() if isinstance(items, dict) else ()
        return plain, [(str(key), item) for key, item in members if _is_object(item)]
    if isinstance(value, functools.partial):
        return "partial", [("func", value.func), ("args", value.args), *value.keywords.items()]
    if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
        inner = (getattr(value, name, None) for name in ("fget", "__func__", "func"))
        return "member", [("function", next(filter(None, inner), None))]
    if inspect.ismethod(value):
        return "method", [(value.__name__, value.__func__), ("self", value.__self__)]
    if inspect.isfunction(value):
        if not depth or not value.__code__.co_filename.startswith(_INSTALLED):
            return _code_text(value), _references(value)
    elif inspect.isclass(value) and _is_own(value):
        own = (each for kind in value.__mro__ if _is_own(kind) for each in vars(kind).items())
        return "class", [(k, v) for k, v in own if hasattr(v, "__get__") or k[:1] != "_"]
    elif _is_own(type(value)) or package_of(value) in DATA_PACKAGES:
        return "object", [("class", type(value)), *_attributes(value)]
    wrapped = getattr(value, "__wrapped__", None) or getattr(value, "pyfunc", None)
    if wrapped is not None:  # The wrapper is jax.jit, a cache or np.vectorize.
        return "wrapper", [("wrapped", wrapped)]
    return str(getattr(value, "__name__", type(value).__name__)), ()


def function_digests(function: object) -> Digests:
    """The digests of a Python model. Bytecode is comparable only within a version of Python."""
    digests: Digests = {}
    queue = [(WHOLE_MODEL, function, 0)]
    seen = set()
    for name, value, depth in queue:
        with contextlib.suppress(Exception):  # Users' objects may raise on any access.
            text, references = _describe(value, depth)
            version = f"{sys.implementation.cache_tag}:" if inspect.isfunction(value) else ""
            digests[name] = version + short_digest(text.encode(errors="replace"))
            if id(value) not in seen and depth < MAX_DEPTH:
                seen.add(id(value))
                prefix = f"{name}." if depth else ""
                more = [(prefix + key, each, depth + 1) for key, each in references]
                queue += more[: MAX_PARTS - len(queue)]
    return digests


def structure_digests(structure: Structure | None) -> Digests:
    """The digests of what a `Pytree` of samples holds besides its arrays. The model sees it too."""
    if structure is None:
        return {}
    functions = list(filter(callable, structure.leaves))
    digests = function_digests([structure_text(structure.untyped()), *functions])
    names = (CONSTANTS if name == WHOLE_MODEL else f"{CONSTANTS}.{name}" for name in digests)
    return dict(zip(names, digests.values(), strict=True))


def file_digests(paths: Mapping[str, str]) -> Digests:
    """The digests of a program and the files that it is given, by the same names as `paths`."""
    digests = {}
    for name, path in paths.items():
        with contextlib.suppress(OSError), open(path, "rb") as stream:
            content = stream.read(MAX_BYTES) + str(os.path.getsize(path)).encode()
            digests[name] = short_digest(content)
    return digests


def edited_parts(stored: Digests, present: Digests) -> list[str]:
    """The names of the parts whose stored and present digests differ."""
    edited = []
    for name in filter(present.__contains__, stored):
        old_version, _, old = stored[name].rpartition(":")
        version, _, new = present[name].rpartition(":")
        comparable = old_version == version or not (old_version and version)
        if comparable and old != new:
            edited.append(name)
    return edited
