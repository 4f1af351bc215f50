"""What was released keeps working. Add lines to `public_names.txt`, and never remove one."""

import importlib
import inspect
from pathlib import Path
from pkgutil import resolve_name

import gymnasium as gym
import typer.main

from pvbess_bench.cli.main import app
from pvbess_bench.harness.contestants import BUILT_IN
from pvbess_gym.tasks.registry import TASKS

PACKAGES = ("pvbess_gym", "pvbess_baselines", "pvbess_agents", "pvbess_bench")
PINNED = Path(__file__).with_name("public_names.txt")


def parameters(name, function):
    """A line for each, with its position unless it is only a keyword, and its plain default."""
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" if each.kind <= each.POSITIONAL_OR_KEYWORD else ""
        plain = each.default is None or isinstance(each.default, str | int | float | tuple)
        yield f"{name}({each.name}){place}" + (f" = {each.default!r}" if plain else "")


def documented_attributes(kind):
    """A class's public attributes are those that its docstring lists."""
    listed = (inspect.getdoc(kind) or "").partition("Attributes:\n")[2].partition("\n\n")[0]
    names = (line.partition(":")[0].removeprefix("    ") for line in listed.splitlines())
    return [name for name in names if name.isidentifier()]


def python_names():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value, full = getattr(package, name), f"{package.__name__}.{name}"
            yield full
            if inspect.isclass(value):
                yield from (f"{full}.{attribute}" for attribute in documented_attributes(value))
            if inspect.isfunction(value) or name == "Battery":
                yield from parameters(full, value)


def environments():
    for env_id, spec in gym.registry.items():
        if spec.namespace == "PVBESS":
            yield from parameters(env_id, resolve_name(spec.entry_point))
            if spec.vector_entry_point:
                yield from parameters(f"vector {env_id}", resolve_name(spec.vector_entry_point))


def flags(name, command):
    yield name
    for each in command.params:
        is_option = each.param_type_name == "option"
        yield from (f"{name} {flag if is_option else flag.upper()}" for flag in each.opts)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", subcommand)


def public_names():
    built_in = [f"agent {name}" for name in BUILT_IN] + [f"task {name}" for name in TASKS]
    commands = flags("pvbess", typer.main.get_command(app))
    return [*python_names(), *environments(), *commands, *built_in]


def test_every_released_name_is_still_there():
    assert set(PINNED.read_text().splitlines()) - set(public_names()) == set()


def test_nothing_becomes_public_by_accident():
    assert set(public_names()) - set(PINNED.read_text().splitlines()) == set()
