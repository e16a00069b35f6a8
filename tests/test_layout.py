"""The shape of the project: imports run one way, and the public names are few and documented."""

import ast
import importlib

import pytest

from tests.support import ROOT

PUBLIC = ("abm", "abm.models", "analysis", "scenarios")


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)


@pytest.mark.parametrize(
    ("package", "above"), [("abm", {"analysis", "scenarios"}), ("analysis", {"scenarios"})]
)
def test_imports_run_one_way(package, above):
    used = {
        module.split(".")[0]
        for path in (ROOT / package).rglob("*.py")
        for module, _ in imports(path)
    }
    assert package in used
    assert not used & above


@pytest.mark.parametrize(
    "script", sorted((ROOT / "scenarios").glob("[a-z]*.py")), ids=lambda p: p.stem
)
def test_scenarios_use_public_names_only(script):
    for module, name in imports(script):
        if module.split(".")[0] in PUBLIC:
            assert module in PUBLIC
            assert name in importlib.import_module(module).__all__
    attributes = {
        n.attr for n in ast.walk(ast.parse(script.read_bytes())) if isinstance(n, ast.Attribute)
    }
    assert not {name for name in attributes if name.startswith("_")}


@pytest.mark.parametrize("package", PUBLIC)
def test_public_names_have_docstrings(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        docstring = getattr(module, name).__doc__
        assert docstring, name
        assert not docstring.startswith(f"{name}("), name
