"""A user's own model on the command line: `FILE.py:NAME`, with `--set NAME=VALUES` for its parameters."""

import ast
import importlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..studies.grids import parse_integers, parse_numbers

_TRUTHS = {"true": True, "false": False}
# The files that models have been loaded from.
_LOADED: set[str] = set()


def load_model(text: str) -> Callable[..., Any]:
    """The class, or the function that returns a model, which `FILE.py:NAME` or `MODULE:NAME` names."""
    source, _, name = text.rpartition(":")
    if not source or not name.isidentifier():
        raise ValueError(f"Name the model's class too, as in {text.rstrip(':')}:MyModel.")
    module = (
        _run_file(Path(source).expanduser()) if source.endswith(".py") or Path(source).is_file() else _import(source)
    )
    if not callable(found := getattr(module, name, None)):
        from mpo_builders.statement import Model

        own = [each for each in vars(module).values() if getattr(each, "__module__", "") == module.__name__]
        models = [each.__name__ for each in own if isinstance(each, type) and issubclass(each, Model)]
        raise ValueError(f"{source} has no model {name}. It defines {', '.join(models) or 'none'}.")
    return found


def _run_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist. Give the path of the Python file that defines the model.")
    # Not under the file's own name, which might be that of a library.
    module = types.ModuleType(f"_model_file_{path.stem}")
    module.__file__ = str(path)
    _LOADED.add(str(path))
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def _import(name: str) -> types.ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise FileNotFoundError(f"{name} does not exist. Give the path of the Python file that defines the model.")
    if "" not in sys.path:
        sys.path.append("")
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ValueError(f"Cannot import {name}: {error}. For a file, give its path with .py.") from None
    _LOADED.add(str(module.__file__))
    return module


def blame(error: BaseException) -> str | None:
    """An error in one line with its place, if it arose in a user's file."""
    if isinstance(error, SyntaxError):
        return f"{error.filename or 'The model file'}, line {error.lineno or 1}: {error.msg}."
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _LOADED]
    if not frames:
        return None
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {type(error).__name__}: {' '.join(str(error).split())}"


def split_setting(text: str) -> tuple[str, str]:
    """The name and the values of one `--set`."""
    name, equals, values = text.partition("=")
    if not equals or not name.strip() or not values.strip():
        raise ValueError(f"--set takes NAME=VALUES, such as epsilon=0.01,0.02, not {text!r}.")
    return name.strip().replace("-", "_"), values.strip()


def parse_values(parameter: inspect.Parameter, text: str) -> list[Any]:
    """The values of a parameter, of the type that it declares, or else of the type that they look like."""
    annotation, label = parameter.annotation, f"--set {parameter.name}"
    kind = (
        annotation
        if isinstance(annotation, str)
        else annotation.__name__
        if type(annotation) is type
        else str(annotation)
    )
    kind = kind.removesuffix(" | None")
    words = [word.strip() for word in text.split(",")]
    if kind == "str":
        return words
    if text.startswith(("(", "[")):
        with suppress(ValueError, SyntaxError):
            return [_frozen(value) for value in ast.literal_eval(f"[{text}]")]
        raise ValueError(f"{label} takes tuples such as (0.1,0.2), not {text!r}.")
    if kind.lower().startswith(("tuple", "list")):
        raise ValueError(f"{label} is a tuple. Put it in brackets, as in '{parameter.name}=({text},)'.")
    if all(word.lower() in _TRUTHS for word in words) and kind not in ("int", "float"):
        return [_TRUTHS[word.lower()] for word in words]
    if kind == "bool":
        raise ValueError(f"{label} takes true or false, not {text!r}.")
    if text == "None":
        return [None]
    if kind == "int" or (kind != "float" and all(word.lstrip("+-").isdecimal() for word in words)):
        return list(parse_integers(label, text))
    if kind != "float" and all(word.isidentifier() and word.lower() != "inf" for word in words):
        return words
    return list(parse_numbers(label, text))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
