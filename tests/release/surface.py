"""Describe all that is public in the package, and find what a later description has lost."""

import argparse
import dataclasses
import importlib
import importlib.util
import inspect
import pkgutil
import typing
from collections.abc import Mapping
from unittest import mock

import uicp
from uicp.cli import main

POSITIONAL = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}
SPECIAL_METHODS = {"__call__", "__getitem__", "__len__", "__iter__", "_repr_html_"}


def public_modules(package=uicp):
    yield package
    for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        if found.name.rpartition(".")[2].startswith("_"):
            continue
        try:
            module = importlib.import_module(found.name)
        except ImportError:
            if found.name == "uicp.models.networks" and not importlib.util.find_spec("torch"):
                continue
            raise
        yield from public_modules(module) if found.ispkg else [module]


def arguments(function):
    described = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        kind, optional = argument.kind.name, argument.default is not argument.empty
        described[argument.name] = {
            "kind": kind,
            "position": position if kind in POSITIONAL else None,
            "required": not optional and not kind.startswith("VAR_"),
            "default": repr(argument.default) if optional else None,
        }
    return described


def attributes(cls):
    """The public attributes of a class, and the arguments of those that uicp itself defines."""
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    described = {name: {} for name in fields if not name.startswith("_")}
    for name in dir(cls):
        if not name.startswith("_") or name in SPECIAL_METHODS:
            value = inspect.getattr_static(cls, name)
            own = inspect.isfunction(value) and value.__module__.startswith("uicp")
            described[name] = {"arguments": arguments(value)} if own else {}
            if isinstance(value, bool):
                described[name] = {"value": value}
    return described


def describe(value):
    if inspect.isclass(value) and not typing.get_origin(value):  # Python 3.10 counts aliases too
        bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
        described = {"attributes": attributes(value), "bases": {name: {} for name in bases}}
        if not issubclass(value, Exception):
            described["arguments"] = arguments(value)
        return described
    if inspect.isfunction(value):
        return {"arguments": arguments(value)}
    if isinstance(value, Mapping | tuple):
        return {"entries": {str(key): {} for key in value}}
    return {"value": value} if isinstance(value, int | float | str) else {}


def names():
    """Every public module, with a description of each name in its `__all__`."""
    return {
        module.__name__: {
            name: describe(getattr(module, name)) for name in getattr(module, "__all__", [])
        }
        for module in public_modules()
    }


def options(parser):
    described, position = {"arguments": {}, "commands": {}}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            described["commands"] = {name: options(sub) for name, sub in action.choices.items()}
            continue
        for flag in action.option_strings or [f"positional {(position := position + 1)}"]:
            described["arguments"][flag] = {
                "kind": type(action).__name__,
                "values": action.nargs,
                "required": action.required,
                "default": str(action.default),
                "choices": {str(choice): {} for choice in action.choices or []},
            }
    return described


def command():
    """The subcommands and flags of the parser that `main` uses, wherever it is built."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        try:
            main([])
        except SystemExit:
            pass
    return options(parse.call_args.args[0])


def broken(then, now, path=""):
    """What would break a program that was written for `then`. Additions are welcome if optional."""
    if not isinstance(then, dict):
        return [] if then == now else [f"{path} was {then} and is now {now}"]
    problems = []
    for key, value in then.items():
        where = f"{path}/{key}"
        problems += broken(value, now[key], where) if key in now else [f"{where} is gone"]
    if path.endswith("/arguments"):
        added = [key for key in now if key not in then and now[key]["required"]]
        problems += [f"{path}/{key} is new and required" for key in added]
    return problems
