"""The shape of the project: imports run one way, and the public names are few and documented."""

import ast
import importlib
import re
from functools import cache

import networkx as nx
import pytest

from tests.support import ROOT

PUBLIC = ("abm", "abm.models", "analysis", "scenarios")
INNER = ("abm.inner", "abm.inner.basics", "abm.inner.formulas")
# So no general code can know a built-in model, and no declaration an engine or Mesa.
LAYERS = [
    ["abm.errors", "abm.basics"],
    ["abm.expressions"],
    ["abm.declaration"],
    ["abm.experiment", "abm.batch", "abm.provenance"],
    ["abm.engines"],
    ["abm.agents"],
    ["abm.design", "abm.running", "abm.formats"],
    ["abm.store"],
    ["abm.ensemble", "abm.simulation"],
    ["abm.models"],
    ["abm", "abm.inner"],
    ["analysis"],
    ["scenarios"],
]
MESAS_PRIVATE_NAMES = {"abm.agents.mesa_versions": {"_agent_to_index", "_neighborhood"}}


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {
    module_of(path): path
    for package in ("abm", "analysis", "scenarios")
    for path in sorted((ROOT / package).rglob("*.py"))
}


@cache
def used_by(module):
    """Our modules that it imports, within functions and for type checking too."""
    names = (f"{m}.{n}" if f"{m}.{n}" in SOURCES else m for m, n in imports(SOURCES[module]))
    return set(names) & SOURCES.keys()


def layer(module):
    return next(
        index for index, names in enumerate(LAYERS) if any(within(module, n) for n in names)
    )


def within(module, package):
    return module == package or (package != "abm" and module.startswith(f"{package}."))


def test_each_layer_imports_only_from_those_before_it():
    upward = [(m, used) for m in SOURCES for used in used_by(m) if layer(used) > layer(m)]
    assert upward == []


def test_there_are_no_import_circles():
    graph = nx.DiGraph((module, used) for module in SOURCES for used in used_by(module))
    assert len(graph) > 200
    assert [sorted(c) for c in nx.strongly_connected_components(graph) if len(c) > 1] == []


def test_analysis_uses_the_public_names_and_the_inner_interface():
    pairs = {pair for m in SOURCES if within(m, "analysis") for pair in imports(SOURCES[m])}
    from_abm = {(module, name) for module, name in pairs if module.split(".")[0] == "abm"}
    assert {module for module, _ in from_abm} == {"abm", "abm.models", *INNER}
    for module, name in from_abm:
        assert module in INNER or name in importlib.import_module(module).__all__


@pytest.mark.parametrize("page", INNER)
def test_the_inner_interface_holds_only_what_is_used(page):
    above = [path for module, path in SOURCES.items() if not module.startswith("abm")]
    used = {name for path in above for module, name in imports(path) if module == page}
    assert {name for _, name in imports(SOURCES[page])} == used


def foreign_private_names(source):
    """Private names that code takes from anything but itself, its parents or its module's classes."""
    nodes = list(ast.walk(ast.parse(source)))
    own, read = {"_replace", "_fields", "_asdict"}, set()  # named tuples' are public
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
        elif isinstance(node, ast.ImportFrom):
            read |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                read.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                own.add(node.attr)
    return {name for name in read - own if re.fullmatch(r"_(?!_)\w+", name)}


def test_no_module_reads_anothers_private_names():
    found = {module: foreign_private_names(path.read_bytes()) for module, path in SOURCES.items()}
    assert {module: names for module, names in found.items() if names} == MESAS_PRIVATE_NAMES


def test_private_names_are_noticed():
    source = "from a import _b\nclass C:\n def f(self, x): self._d = x._d + x._e + self._i"
    assert foreign_private_names(source) == {"_b", "_e"}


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
