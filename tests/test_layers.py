import ast

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    ("layer", "above"), [("_kernels", {"_host", "_edges"}), ("_host", {"_edges"})]
)
def test_imports_point_down(layer, above):
    for path in (ROOT / "implicitq_jax" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not above & set((node.module or "").split(".")), path
