"""Programs written against the release keep running. Anything may be added; nothing taken away."""

import dataclasses

import pytest

import abm
import analysis
from scenarios.cli import app
from tests.release import outputs
from tests.release.promises import breaks, broken_calls, lost, lost_or_reordered, released
from tests.release.surface import command_surface, python_surface

CHECKS = {
    "names": lost,
    "signatures": broken_calls,
    "fields": lost_or_reordered,
    "attributes": lost,
}


def python_breaks():
    today = python_surface()
    return [
        fault
        for part, check in CHECKS.items()
        for fault in breaks(released(part), today[part], check)
    ]


def command_breaks():
    return breaks(released("commands"), command_surface(), broken_calls)


def test_names_signatures_and_attributes():
    assert python_breaks() == []


def test_commands_and_flags():
    assert command_breaks() == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::abm.MesocosmWarning")
@pytest.mark.parametrize("table", released("columns"))
def test_columns(table):
    assert lost_or_reordered(released("columns")[table], outputs.columns(table)) == []


@pytest.mark.slow
@pytest.mark.parametrize("command", released("keys"))
def test_json_keys(command, tmp_path):
    assert breaks(released("keys")[command], outputs.json_keys(command, tmp_path), lost) == []


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ("a / b c=1 * d=2 **more", None),
        ("a b=0 c=1 new=0 * newer=0 d=2 **rest", None),
        ("a / b c=1 d=2 **more", None),
        ("a / b * d=2 **more", "c is gone"),
        ("a / renamed c=1 * d=2 **more", "b is gone"),
        ("a / c=1 b * d=2 **more", "the order"),
        ("a / b new=0 c=1 * d=2 **more", "c has moved"),
        ("a / b * c=1 d=2 **more", "c has moved"),
        ("a b / c=1 * d=2 **more", "b can no longer be given by name"),
        ("a / b c=1 * d=2 new **more", "new is new and required"),
        ("a / b c=1 * d **more", "the default of d"),
        ("a / b c=3 * d=2 **more", "the default of c"),
        ("a / b c=1 * d=2", "** is gone"),
    ],
)
def test_only_additions_to_a_signature_pass(new, fault):
    faults = broken_calls(["a", "/", "b", "c=1", "*", "d=2", "**more"], new.split())
    assert faults[0].startswith(fault) if fault else not faults


def test_breaks_in_the_real_code_are_noticed(monkeypatch):
    monkeypatch.setattr(abm, "__all__", [name for name in abm.__all__ if name != "save_model"])
    monkeypatch.setattr(analysis, "describe", lambda declaration: "")
    monkeypatch.delattr(abm.Ensemble, "densities")
    fields = {f.name: f for f in dataclasses.fields(abm.Noise) if f.name != "step"}
    monkeypatch.setattr(abm.Noise, "__dataclass_fields__", fields)
    assert set(python_breaks()) >= {
        "abm: save_model is gone",
        "describe: model is gone",
        "Ensemble: densities is gone",
        "Noise: step is gone",
    }
    kept = [command for command in app.registered_commands if command.name != "export"]
    monkeypatch.setattr(app, "registered_commands", kept)
    assert command_breaks() == ["mesocosm export is gone"]


def test_nested_keys_and_the_order_of_columns_are_held():
    old = outputs.keys_by_place({"gaps": [{"low": 1, "high": 2}]})
    new = outputs.keys_by_place({"gaps": [{"low": 1}], "high": 2})
    assert breaks(old, new, lost) == ["$.gaps[]: high is gone"]
    assert not lost_or_reordered(["time", "x"], ["time", "new", "x"])
    assert lost_or_reordered(["time", "x"], ["x", "time"])
