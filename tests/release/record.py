"""Writes a release's record. Never regenerate one: give a new release a folder of its own.

In a checkout of the release: PYTHONPATH=.:THIS_CHECKOUT python -m tests.release.record FOLDER
"""

import json
import sys
import tempfile
from pathlib import Path

import mesa

from tests.release import outputs, runs, surface


def write(folder, name, entries):
    def shown(value):
        text = json.dumps(value)
        return text.replace('], "$', '],\n  "$').replace('{"$', '{\n  "$')

    lines = [f"{json.dumps(key)}: {shown(value)}" for key, value in entries.items()]
    (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def python_records():
    found = surface.python_surface()
    model = mesa.Model()
    mesas = {*vars(model), *vars(mesa.Agent(model)), "time"}  # Mesa 3.5 keeps the time itself
    for name, attributes in found["attributes"].items():
        built_on_mesa = {"unique_id", "running"} & set(attributes)
        elsewhere = mesas if built_on_mesa else found["fields"][name]
        found["attributes"][name] = [
            key
            for key in attributes
            if key not in elsewhere and f"{name}.{key}" not in found["signatures"]
        ]
    # A constructor that asks for private parts is not for users, and neither are the engines'.
    found["signatures"] = {
        name: words
        for name, words in found["signatures"].items()
        if not any(word.startswith("_") for word in words) and name != "Community"
    }
    return found


def counts():
    return {
        case: runs.outcome(case, "agents" if case in runs.DIFFERING else "compiled")
        for case in runs.CASES
    }


def json_keys(command):
    with tempfile.TemporaryDirectory() as scratch:
        return outputs.json_keys(command, scratch)


def record(folder):
    for name, entries in python_records().items():
        needed = {key: value for key, value in entries.items() if value or name == "signatures"}
        write(folder, name, needed)
    write(folder, "commands", surface.command_surface())
    write(folder, "counts", counts())
    write(folder, "columns", {table: outputs.columns(table) for table in outputs.TABLES})
    write(folder, "keys", {command: json_keys(command) for command in outputs.COMMANDS})


if __name__ == "__main__":
    record(Path(sys.argv[1]))
