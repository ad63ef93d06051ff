"""What the package offers: its public names, their attributes and arguments, and its flags.

Described under a release, it tells which words of that release's docs are names of uicp.
"""

import contextlib
import dataclasses
import importlib.util
import inspect
import io
import pkgutil
import re
from functools import cache

import uicp
from release import models
from uicp.cli import main
from uicp.datasets import make_synthetic


def public_modules(package=uicp):
    yield package
    for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        if not found.name.rpartition(".")[2].startswith("_") and (module := find(found.name)):
            yield from public_modules(module) if found.ispkg else [module]


class NeedsTorch:
    """Stands for a name that cannot be looked at, since torch is not installed."""

    def __bool__(self):
        return False


def find(path):
    """The object with this dotted name, or None."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        if re.search(r"(?i)network|stack|fast_products", path):
            return None if importlib.util.find_spec("torch") else NeedsTorch()
        return None


def arguments(function):
    """The position of each argument, which is None if it can only be passed by name."""
    if not (inspect.isroutine(function) or inspect.isclass(function)):
        return {}
    with contextlib.suppress(ValueError):  # a class that is built in, such as a warning
        parameters = inspect.signature(function).parameters.values()
        return {
            each.name: position if each.kind == each.POSITIONAL_OR_KEYWORD else None
            for position, each in enumerate(parameters)
            if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        }
    return {}


def describe(value):
    """The arguments of a value, and those of each of its public attributes."""
    has_attributes = (value if inspect.isclass(value) else type(value)).__module__[:4] == "uicp"
    names = dir(value) if has_attributes else []
    if dataclasses.is_dataclass(value):
        names += [field.name for field in dataclasses.fields(value)]
    found = {name: inspect.getattr_static(value, name, None) for name in names if name[0] != "_"}
    return {
        "arguments": arguments(value),
        "attributes": {
            name: arguments(each) if inspect.isfunction(each) else {}
            for name, each in found.items()
        },
    }


@cache
def fitted():
    """Objects whose attributes exist only after a fit, or whose class a user never names."""
    regressor = models.PLAIN.fit(models.linear())
    objects = {
        "regressor": regressor,
        "classifier": models.PLAIN.fit(models.logistic()),
        "effect": models.fit_effect(models.linear_effect()),
        "diagnosis": regressor.diagnose(),
        "dataset": make_synthetic(100),
    }
    if "Population" in uicp.__all__:
        objects["population"] = models.made("Population, own models")
    return objects


def help_of(*command):
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return said.getvalue()


def flags(command):
    return sorted(set(re.findall(r"--[a-z][a-z-]+", help_of(command).partition("\n\n")[0])))


def everything():
    commands = "fill estimate predict fit apply demo reproduce".split()
    return {
        "names": {
            f"{module.__name__}.{name}": describe(value)
            for module in public_modules()
            for name in getattr(module, "__all__", [])
            if not isinstance(value := find(f"{module.__name__}.{name}"), NeedsTorch)
        },
        "fitted": {name: describe(value) for name, value in fitted().items()},
        "flags": {command: flags(command) for command in commands},
    }
