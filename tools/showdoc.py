"""API entries in Markdown, from the exported package's signatures and numpy docstrings."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Protocol

import uicp
from tools.notebooks import fenced


@dataclass
class Name:
    """A public name."""

    name: str
    value: Any
    module: str  # where it is defined
    home: str  # the shortest path to import it from

    @property
    def documented(self) -> bool:
        """Whether it is a function or a class, which have docstrings."""
        return callable(self.value) and self.value.__module__.startswith("uicp")

    @property
    def summary(self) -> str:
        if not self.documented:
            return "A constant." if self.name.isupper() else "A type alias."
        return " ".join(inspect.getdoc(self.value).split("\n\n")[0].split())


@cache
def public_names() -> list[Name]:
    """Everything in the `__all__` of a module with no leading underscore in its path."""
    found = [info.name for info in pkgutil.walk_packages(uicp.__path__, "uicp.")]
    modules = [importlib.import_module(m) for m in ["uicp", *found] if "._" not in m]
    names: dict[tuple[str, int], Name] = {}
    for module in sorted(modules, key=lambda m: m.__name__.count(".")):
        for name in getattr(module, "__all__", []):
            value, path = getattr(module, name), module.__name__
            if not inspect.ismodule(value):  # lazy_loader lists a package's submodules too
                names.setdefault((name, id(value)), Name(name, value, path, path)).module = path
    for name in names.values():
        if name.documented and not name.value.__doc__:
            raise ValueError(f"{name.module}.{name.name} is public, so it needs a docstring.")
    return list(names.values())


def definitions(source: str) -> dict[str, str]:
    """The source of each name that some code defines at its top level."""
    found = {}
    for node in ast.parse(source).body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        for target in targets:
            for part in getattr(target, "elts", [target]):
                if name := getattr(part, "id", None) or getattr(part, "name", None):
                    found[name] = ast.get_source_segment(source, node)
    return found


def entry(name: Name, level: int) -> str:
    """The heading, import, signature and docstring of a name, and of a class's own members."""
    parts = [f"{'#' * level} {_escape(name.name)} {{#{name.name} .name}}"]
    imported = f"from {name.home} import {name.name}\n\n"
    if name.documented:
        parts += [fenced(imported + _signature(name.name, name.value)), *_docstring(name.value)]
    else:
        source = inspect.getsource(importlib.import_module(name.module))
        parts.append(fenced(imported + definitions(source)[name.name]))
    if parents := _public_parents(name.value):
        parts.append(f"Inherits from {', '.join(f'`{parent}`' for parent in parents)}.")
    for member, value in _members(name.value).items():
        anchor = f"{name.name}.{member.strip('_')}"
        parts.append(f"{'#' * (level + 1)} {_escape(member)} {{#{anchor} .name}}")
        if inspect.isfunction(value):
            parts.append(fenced(_signature(f"{name.name}.{member}", value)))
        parts += _docstring(value)
    return "\n\n".join(parts)


def _escape(name: str) -> str:
    return name.replace("__", r"\_\_")


def _public_parents(value: Any) -> list[str]:
    paths = [f"{base.__module__}.{base.__name__}" for base in getattr(value, "__bases__", [])]
    return [p.rpartition(".")[2] for p in paths if p.startswith("uicp.") and "._" not in p]


def _members(value: Any) -> dict[str, Any]:
    """Public methods and properties, with those inherited from classes that have no entry."""
    members: dict[str, Any] = {}
    for base in reversed(value.__mro__) if inspect.isclass(value) else []:
        hidden = "._" in f"{base.__module__}.{base.__name__}" and base.__module__.startswith("uicp")
        for name, member in vars(base).items() if base is value or hidden else []:
            member = getattr(member, "__func__", member)
            public = name[0] != "_" or name == "__call__"
            ours = inspect.isfunction(member) and member.__module__.startswith("uicp")
            if public and (ours or isinstance(member, property | cached_property)):
                members[name] = member
    step = {"fit": 0, "conformalize": 1, "predict": 2}  # in the order of use
    return dict(sorted(members.items(), key=lambda item: step.get(item[0].split("_")[0], 3)))


def _signature(name: str, value: Any) -> str:
    if inspect.isclass(value) and (issubclass(value, Warning) or Protocol in value.__bases__):
        return f"class {name}({value.__bases__[0].__name__}): ..."
    signature = inspect.signature(value)
    kept = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    kept = [p for p in kept if p.name not in ("self", "cls")]
    text = name + str(signature.replace(parameters=kept, return_annotation=signature.empty))
    lines = textwrap.wrap(
        re.sub(r"(?<=[\d'],) (?=[\d'])", "\0", text), 88, subsequent_indent="    "
    )
    return "\n".join(lines).replace("\0", " ")


def _docstring(value: Any) -> list[str]:
    """A numpy docstring as paragraphs."""
    opening, *rest = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "")
    parts = [opening.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        parts.append(f"**{title}**")
        if title == "Examples":
            parts += _examples(re.sub(r" *# doctest:.*", "", body))
        elif title in ("Notes", "References"):
            parts.append(body.strip())
        else:
            parts.append("\n".join(map(_item, re.split(r"\n+(?=\S)", body.strip()))))
    return parts


def _examples(text: str) -> Iterator[str]:
    """Code without its prompts, and its output apart, so that the code can be copied."""
    code = ""
    for part in doctest.DocTestParser().parse(text):
        after = part.strip() if isinstance(part, str) else part.want
        code += getattr(part, "source", "")
        if after:
            yield from [fenced(code)] * bool(code)
            yield after if isinstance(part, str) else fenced(after, "{.printed}")
            code = ""
    yield from [fenced(code)] * bool(code)


def _item(text: str) -> str:
    """`name : type` or `type`, and an indented description, as a bullet."""
    head, _, description = text.partition("\n")
    name, _, kind = head.partition(" : ")
    label = f"`{name}` (*{kind}*)" if kind else f"`{name}`"
    return f"- {label}: {' '.join(description.split())}".removesuffix(": ")
