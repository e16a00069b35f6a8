"""Typer and Click are released apart, and some pairs of them crash on help or on a mistake."""

import pytest

from scenarios.cli import app
from tests.support import cli, cli_json

COMMANDS = [command.name or command.callback.__name__ for command in app.registered_commands]


def test_the_help_lists_every_command():
    listed = cli("--help").stdout
    assert all(command in listed for command in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    assert "Usage" in cli(command, "--help").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate", "Missing argument"),
        ("simulate dormancy --nonsense", "No such option"),
        ("simulate dormancy --seed", "requires an argument"),
        ("nonsense", "No such command"),
    ],
)
def test_a_mistake_is_explained(words, message):
    assert message in cli(*words.split(), code=2).stderr


def test_a_required_option_is_asked_for(tmp_path):
    assert "Missing option" in cli("export", tmp_path, code=2).stderr


def test_flags_and_repeated_options_arrive():
    assert not cli("show", "dormancy").stdout.startswith("{")
    shown = cli_json("show", "dormancy", "--set", "K=15", "--set", "r=0.25")["parameters"]
    values = {parameter["name"]: parameter["value"] for parameter in shown}
    assert (values["K"], values["r"]) == (15, 0.25)
