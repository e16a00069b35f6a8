"""What programs can rely on in Python and on the command line, as plain data."""

import dataclasses
import importlib
import inspect
import re
import sys
from functools import cached_property

import typer

from abm import as_agents, models
from scenarios import Study
from scenarios.cli import app

PACKAGES = ("abm", "abm.models", "analysis", "scenarios")
OPERATORS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")


def is_ours(cls):
    return inspect.isclass(cls) and cls.__module__.split(".")[0] in PACKAGES


def arguments(function):
    """The words of a signature, such as ["model", "*", "size=None"]."""

    class Shown(str):
        def __repr__(self):
            return self.replace(", ", ",")

    plain = [
        p.replace(
            annotation=p.empty, default=p.empty if p.default is p.empty else Shown(repr(p.default))
        )
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(plain))[1:-1].split(", ") if plain else []


def members(cls):
    """What a class defines or inherits from our own classes, and so not from Mesa's."""
    return {
        name: member
        for base in filter(is_ours, reversed(cls.__mro__))
        for name, member in vars(base).items()
        if not name.startswith("_") or name in OPERATORS
    }


def fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    return list(getattr(cls, "_fields", ()))


def classes_handed_out(owner):
    """Our classes that annotate a function's result, or a class's public attributes and results."""
    if inspect.isclass(owner):
        for base in filter(is_ours, owner.__mro__):
            for name, annotation in inspect.get_annotations(base).items():
                if not name.startswith("_"):
                    yield from _classes_in(annotation, base.__module__)
        for member in members(owner).values():
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if inspect.isfunction(function):
                yield from classes_handed_out(function)
    else:
        yield from _classes_in(inspect.get_annotations(owner).get("return"), owner.__module__)


def _classes_in(annotation, module):
    if isinstance(annotation, str):
        named = (vars(sys.modules[module]).get(word) for word in re.findall(r"\w+", annotation))
        yield from filter(is_ours, named)
    elif hasattr(annotation, "__args__"):
        for part in annotation.__args__:
            yield from _classes_in(part, module)
    elif is_ours(annotation):
        yield annotation


def living_examples():
    """Objects whose attributes are set when they are made, and so cannot be read off their class."""
    yield from (Study("unused"), models.Producer("algae"), models.Consumer("fish"))
    yield models.Link("algae", "fish")
    for model in (
        models.dormancy(switch="intake").with_initial(eggs=1),
        models.evolving_chemostat(),
        models.chain(),
        models.lottery(),
    ):
        community = as_agents(model, size=100, seed=1)
        yield from (model, community, *{type(agent): agent for agent in community.agents}.values())


def python_surface():
    surface = {"names": {}, "signatures": {}, "fields": {}, "attributes": {}}
    reached = []
    for package in PACKAGES:
        module = importlib.import_module(package)
        surface["names"][package] = list(module.__all__)
        for name in module.__all__:
            thing = getattr(module, name)
            reached.append(thing)
            if not (inspect.isclass(thing) and issubclass(thing, Exception)):
                surface["signatures"][name] = arguments(thing)
    examples = list(living_examples())
    # These are handed out under the name of their base class.
    reached += [type(models.lottery())]
    reached += [type(as_agents(model, seed=1)) for model in (models.lottery(), models.dormancy())]
    for thing in reached:
        reached += [cls for cls in dict.fromkeys(classes_handed_out(thing)) if cls not in reached]
    for cls in filter(inspect.isclass, reached):
        name = cls.__name__
        attributes = {*fields(cls), *members(cls)}
        attributes |= {key for e in examples if type(e) is cls for key in vars(e) if key[0] != "_"}
        if name in ("Community", "Individual"):
            shared = set.intersection(*(set(vars(e)) for e in examples if isinstance(e, cls)))
            attributes |= {key for key in shared if key[0] != "_"}
        surface["fields"][name] = fields(cls)
        surface["attributes"][name] = sorted(attributes)
        if issubclass(cls, Exception):
            surface["names"][f"bases of {name}"] = [base.__name__ for base in cls.__mro__[1:-2]]
        for key, member in members(cls).items():
            if not isinstance(member, property | cached_property) and inspect.isroutine(member):
                surface["signatures"][f"{name}.{key}"] = arguments(getattr(cls, key))
    return surface


def command_surface():
    """Each command in the form of a signature: its arguments, then "*", then its flags."""
    root = typer.main.get_command(app)
    commands = {"mesocosm": root} | {f"mesocosm {k}": v for k, v in root.commands.items()}
    surface = {}
    for name, command in commands.items():
        positional, flags = [], []
        for p in command.params:
            default = "" if p.required else "=[]" if p.multiple else f"={p.default!r}"
            if p.param_type_name == "argument":
                positional.append(f"{p.metavar or p.name}{default}")
            else:
                flags += [f"{flag}{default}" for flag in (*p.opts, *p.secondary_opts)]
        flags += [f"{flag}=False" for flag in root.context_settings["help_option_names"]]
        surface[name] = [*positional, "*", *sorted(flags)]
    return surface
