"""Where the notebooks are, what they export, and small tools for their Markdown."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
NBS = ROOT / "nbs"


def notebook_paths() -> list[Path]:
    """Every notebook that nbdev sees."""
    found = sorted(NBS.rglob("*.ipynb"))
    return [p for p in found if not any(part[0] in "._" for part in p.relative_to(NBS).parts)]


@cache
def modules() -> dict[str, str]:
    """The module that each notebook exports, by the notebook's path under nbs/."""
    return {
        path.relative_to(NBS).as_posix(): f"uicp.{found[1]}".removesuffix(".__init__")
        for path in notebook_paths()
        if (found := re.search(r'"#\| default_exp ([\w.]+)', path.read_text("utf-8")))
    }


def page_of(notebook) -> str:
    """The path under nbs/ of a notebook that nbdev is processing."""
    return Path(notebook.path_).resolve().relative_to(NBS.resolve()).as_posix()


def is_internal(page: str) -> bool:
    return "._" in modules().get(page, "")


def fenced(text: str, language: str = "python") -> str:
    fence = "````" if "```" in text else "```"
    return f"{fence}{language}\n{text.strip(chr(10)).rstrip()}\n{fence}"


def outside_code(markdown: str, change: Callable[[str], str]) -> str:
    """Apply `change` to everything but fenced code."""
    parts = re.split(r"(?ms)(^ *```.*?^ *```+$)", markdown)
    return "".join(part if i % 2 else change(part) for i, part in enumerate(parts))


def relink(markdown: str, change: Callable[[str], str]) -> str:
    """Apply `change` to the file of every relative link."""
    link = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=(#[^)\s]*)?\))")
    return outside_code(markdown, lambda text: link.sub(lambda m: change(m[0]), text))
