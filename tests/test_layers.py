"""The map in docs/contributing.md holds for the code."""

import ast
import graphlib
import importlib.util

import pytest

from tests.support import ROOT

LAYERS = [
    ["__main__"],
    ["_cli"],
    ["__init__"],
    ["plot", "removal"],
    ["_report"],
    ["_design"],
    ["_study"],
    ["_targets"],
    ["_acquisition", "_analysis"],
    ["_surrogate"],
    ["_runs"],
    ["_quadrature"],
    ["_samples"],
    ["_kernels"],
    ["_rule"],
    ["_spaces"],
    ["_core"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
MODULES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text())
    for path in (ROOT / "implicitq_jax").rglob("*.py")
}


def imported_names(tree, module):
    """The dotted names in the package that the `module` with this `tree` imports, as tuples."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            targets = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            origin = importlib.util.resolve_name(relative, ".".join(module[:-1]))
            targets = [f"{origin}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (tuple(each.split(".")) for each in targets if each.startswith("implicitq_jax"))


def imported_modules(tree, module):
    """The files that hold those names."""
    for name in imported_names(tree, module):
        options = name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__")
        yield next(each for each in options if each in MODULES)


def imported_parts(tree, module):
    """The top-level parts of the package that those files belong to."""
    return [each[1] for each in imported_modules(tree, module)]


@pytest.mark.parametrize(
    ("statement", "part"),
    [
        ("from .. import _study", "_study"),
        ("from .. import build", "__init__"),
        ("from .._study.loop import Loop", "_study"),
        ("from . import errors", "_core"),
        ("import implicitq_jax", "__init__"),
        ("import implicitq_jax._cli.main as main", "_cli"),
        ("def late():\n    from implicitq_jax import plot", "plot"),
    ],
)
def test_every_form_of_import_is_seen(statement, part):
    assert list(imported_parts(ast.parse(statement), ("implicitq_jax", "_core", "x"))) == [part]


def test_imports_point_down():
    for module, tree in MODULES.items():
        for part in imported_parts(tree, module):
            assert DEPTH[part] >= DEPTH[module[1]], f"{'.'.join(module)} imports {part}"


def test_no_imports_run_in_a_circle():
    graph = {module: set(imported_modules(tree, module)) for module, tree in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_study_knows_the_surrogate_only_by_what_its_folder_exports():
    study = [(tree, module) for module, tree in MODULES.items() if module[1] == "_study"]
    used = {each for pair in study for each in imported_modules(*pair) if each[1] == "_surrogate"}
    assert used == {("implicitq_jax", "_surrogate", "__init__")}
