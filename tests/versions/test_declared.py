"""A library that is not declared with a lower bound can be of any age, and is never tested so."""

import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT
from tests.test_layout import imports

OURS = {"abm", "analysis", "scenarios"}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def requirements(*without):
    extras = [
        lines for name, lines in PROJECT["optional-dependencies"].items() if name not in without
    ]
    return [Requirement(line) for lines in [PROJECT["dependencies"], *extras] for line in lines]


def test_every_imported_library_is_declared():
    modules = {
        module.split(".")[0]
        for package in OURS
        for path in (ROOT / package).rglob("*.py")
        for module, _ in imports(path)
    }
    declared = {canonicalize_name(requirement.name) for requirement in requirements("dev")}
    declared.add("solara-ui")  # the `solara` release holds no code, and pins this to itself
    provided = {
        module
        for module, distributions in packages_distributions().items()
        if declared & set(map(canonicalize_name, distributions))
    }
    provided.add("IPython")  # imported only in a notebook, which is running it already
    assert modules - provided - sys.stdlib_module_names == OURS


def test_every_library_has_a_lower_bound():
    bounded = {
        requirement.name
        for requirement in requirements()
        if any(clause.operator in (">=", "==") for clause in requirement.specifier)
    }
    assert {requirement.name for requirement in requirements()} - bounded == {"mesocosm"}


def test_only_intel_macs_are_held_to_the_last_numba_with_wheels_for_them():
    def allows_new_numba(system, machine):
        computer = {"sys_platform": system, "platform_machine": machine}
        return all(
            "0.63.0" in requirement.specifier
            for requirement in requirements()
            if requirement.name == "numba"
            and (requirement.marker is None or requirement.marker.evaluate(computer))
        )

    assert not allows_new_numba("darwin", "x86_64")
    assert allows_new_numba("darwin", "arm64")
    assert allows_new_numba("linux", "x86_64")
    assert allows_new_numba("win32", "AMD64")
