"""Read a notebook through nbdev's processors, and turn its saved outputs into Markdown."""

import base64
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from nbdev.frontmatter import FrontmatterProc
from nbdev.process import NBProcessor
from nbdev.processors import clean_magics, filter_stream_, hide_, hide_line, strip_ansi

ROOT = Path(__file__).parents[1]
NBS = ROOT / "nbs"

# None of these runs a cell, so pages show the outputs that were saved.
PROCESSORS = [FrontmatterProc, strip_ansi, hide_line, filter_stream_, clean_magics, hide_]

# A warning, between the cell and the line of code that it came from.
_WARNING = re.compile(r"(?m)^\S+:\d+: (\w*Warning: .*)(?:\n  .*)?")


@dataclass
class Notebook:
    """The visible part of a notebook."""

    name: str  # its path under nbs/, without the suffix
    title: str
    description: str
    module: str | None
    cells: list

    @property
    def private(self) -> bool:
        return "._" in (self.module or "")


def notebook_paths() -> list[Path]:
    """Every notebook that nbdev sees."""
    found = sorted(NBS.rglob("*.ipynb"))
    return [p for p in found if not any(part[0] in "._" for part in p.relative_to(NBS).parts)]


def read(path: Path) -> Notebook:
    """Process one notebook, whose first cell is `# Title`, `> description` and perhaps prose."""
    processor = NBProcessor(path, PROCESSORS)
    opening = processor.nb.cells[0].source
    exported = [c.directives_.get("default_exp") for c in processor.nb.cells]
    module = next((f"uicp.{name}".removesuffix(".__init__") for name in exported if name), None)
    head = re.match(r"# (.+)\n+((?:> .*\n?)+)", opening)
    if head is None:
        raise ValueError(f"{path.name} must open with '# Title' and '> one line about it'.")
    processor.nb.cells[0].source = opening[head.end() :].strip()
    processor.process()
    cells = [cell for cell in processor.nb.cells if cell.source and cell.cell_type != "raw"]
    description = " ".join(line[2:] for line in head[2].splitlines())
    name = path.relative_to(NBS).with_suffix("").as_posix()
    return Notebook(name, head[1], description, module, cells)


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


def outputs(cell) -> Iterator[tuple[str, str | bytes]]:
    """A cell's outputs, each in its richest form: "png", "markdown", "html" or "text"."""
    for output in cell.get("outputs", []):
        if output["output_type"] == "error":
            raise ValueError(f"This cell was saved with an error:\n{cell.source}")
        data = output.get("data") or {"text/plain": output["text"]}
        if "image/png" in data:
            yield "png", base64.b64decode("".join(data["image/png"]))
        elif "text/markdown" in data:
            yield "markdown", "".join(data["text/markdown"])
        elif "text/html" in data:
            yield "html", _plain_tables("".join(data["text/html"]))
        else:
            yield "text", _WARNING.sub(r"\1", "".join(data["text/plain"]))


def _plain_tables(html: str) -> str:
    """Take off pandas' styling, so that the theme's applies, and keep rows compact."""
    html = re.sub(r"(?s)<style scoped>.*?</style>", "", html)
    html = re.sub(r'<table[^>]*class="dataframe"[^>]*>', "<table>", html)
    html = re.sub(r"(?s)<thead>.*?</thead>", _one_header_row, html)
    html = re.sub(r"(?<=<td>)[^<]{1,20}(?=</td>)", lambda m: m[0].replace(" ", "&nbsp;"), html)
    html = re.sub(r"(<tr>\s*<th)(?=>[^<]{18})", r'\1 class="long"', html)
    return re.sub(r"\n\s*\n", "\n", html.replace(' style="text-align: right;"', ""))


def _one_header_row(head: re.Match) -> str:
    """pandas gives the names of the index a row of their own. Move them up, if there is room."""
    rows = [re.findall(r"<th>(.*?)</th>", row) for row in head[0].split("</tr>")[:-1]]
    if len(rows) != 2 or "colspan" in head[0] or any(map(all, zip(*rows, strict=True))):
        return head[0]
    cells = "".join(f"<th>{upper or lower}</th>" for upper, lower in zip(*rows, strict=True))
    return f"<thead><tr>{cells}</tr></thead>"


def shows_code(cell) -> bool:
    return cell.directives_.get("echo") != "false"
