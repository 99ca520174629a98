"""What programs can depend on, as plain data. `python tests/released/surface.py FILE` records it for a release."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import sys
from pathlib import Path

import typer

from mps_ld.cli import app, run

MODULES = ("mps_ld", "mpo_builders", "mps_ld.theory", "mps_ld.plots")
JSON_COMMANDS = (
    "solve east -L 6 -c 0.3 -s -0.1",
    "spectrum east -L 6 -c 0.3 -s -0.1",
    "scan east -L 6 -c 0.3 -s -0.1,0.1 --levels 2 --workers 1",
    "transition east -L 8 -c 0.5 --method exact",
    "transition east -L 6,8 -c 0.5 --method exact",
    "clone east -L 6 -c 0.3 -s -0.1 --clones 20 --replicas 2",
    "compare east -L 6 -c 0.3 -s -0.1 --clones 20 --replicas 2",
    "evolve east -L 6 -c 0.3 -s -0.1 -t 1",
    "sample east -L 6 -c 0.3 -s -0.1 -t 10",
)


def parameters(function):
    """[name, kind, default] of each parameter, in order. The default is None where there is none."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def names():
    """Every public name and class member, with its parameters if it is called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_warning = inspect.isclass(value) and issubclass(value, Warning)
            # A Solution is made by the solvers alone.
            found[path] = parameters(value) if callable(value) and not is_warning and name != "Solution" else None
            if inspect.isclass(value) and not is_warning:
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                found |= {f"{path}.{field.name}": None for field in fields}
                for member in (member for member in dir(value) if not member.startswith("_")):
                    attribute = getattr(value, member)
                    found[f"{path}.{member}"] = parameters(attribute) if inspect.isfunction(attribute) else None
    return found


def flags():
    """[default, whether it is required, whether it takes no value] for each spelling of each subcommand's flags."""
    root = typer.main.get_command(app)
    return {
        f"{name} {spelling}": [repr(option.default), option.required, getattr(option, "is_flag", False)]
        for name, command in {"mps-ld": root, **root.commands}.items()
        for option in command.params
        for spelling in option.opts
    }


def json_keys(line):
    """The path of every key that a command prints with --json."""

    def paths(value, prefix):
        if isinstance(value, dict):
            return {path for key in value for path in {prefix + key} | paths(value[key], f"{prefix}{key}.")}
        return {path for each in value for path in paths(each, f"{prefix}[].")} if isinstance(value, list) else set()

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run([*line.split(), "--json"])
    return sorted(paths(json.loads(printed.getvalue()), ""))


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "json": {line: json_keys(line) for line in JSON_COMMANDS}}
    blocks = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in parts.items()
    )
    Path(sys.argv[1]).write_text("{\n" + "\n},\n".join(blocks) + "\n}\n}\n")
