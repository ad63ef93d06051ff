"""An nbdev processor that lays out a page: its title, its API entries and its folded source."""

import ast
import posixpath
import re

import yaml
from fastcore.nbio import mk_cell
from nbdev.process import Processor

from tools.notebooks import fenced, is_internal, modules, page_of
from tools.showdoc import definitions, entry, public_names

EXPORTS = {"export", "exporti", "exports"}


class Page(Processor):
    """A notebook opens with `# Title`, `> description` and perhaps prose."""

    def begin(self) -> None:
        self.page, self.level = page_of(self.nb), 2
        self.module = modules().get(self.page)
        opening = self.nb.cells[0]
        self.head = re.match(r"# (.+)\n+((?:> .*\n?)+)", opening.source)
        if self.head is None:
            raise ValueError(f"{self.page} must open with '# Title' and '> one line about it'.")
        opening.source = f"{self._origin()}\n\n{opening.source[self.head.end() :]}"

    def cell(self, cell) -> None:
        if cell.cell_type == "markdown":
            self.level = 3 if re.search(r"(?m)^##+ ", cell.source) else self.level
        elif EXPORTS & cell.directives_.keys():
            self._replace(cell, self._exported(cell.source))
        elif "default_exp" in cell.directives_:
            del cell["source"]
        elif self.module and _only_imports(cell.source):
            self._replace(cell, _folded("Imports for the examples", cell.source))

    def end(self) -> None:
        self.nb.cells = [part for cell in self.nb.cells for part in _perhaps_folded(cell)]
        description = " ".join(line[2:] for line in self.head[2].splitlines())
        matter = yaml.safe_dump({"title": self.head[1], "description": description})
        self.nb.cells.insert(0, mk_cell(f"---\n{matter}---", "raw"))

    def _replace(self, cell, markdown: str) -> None:
        self.nb.cells[cell.idx_] = mk_cell(markdown, "markdown")

    def _origin(self) -> str:
        folder, name = posixpath.split(self.page)
        links = [
            f'<a href="{name}?" download>Download the notebook</a>',  # "?" keeps it a notebook
            f"[How to run it on Colab]({posixpath.relpath('guides/colab.ipynb', folder or '.')})",
        ]
        line = " · ".join([f"`{self.module}`"] * bool(self.module) + links)
        return f"::: origin\n{line}\n:::"

    def _exported(self, source: str) -> str:
        """An entry for each public name in a cell, and its code: folded, except in Internals."""
        defined = definitions(source)
        if not defined:  # only imports
            return ""
        if is_internal(self.page):
            return fenced(source, "{.python .source}")
        names = {name.name: name for name in public_names() if name.module == self.module}
        entries = [entry(names[name], self.level) for name in defined if name in names]
        title = ", ".join(f"<code>{name}</code>".replace("_", "&#95;") for name in defined)
        return "\n\n".join([*entries, _folded(f"Source of {title}", source)])


def _only_imports(source: str) -> bool:
    return all(isinstance(node, ast.Import | ast.ImportFrom) for node in ast.parse(source).body)


def _perhaps_folded(cell) -> list:
    """The directive `#| folded: Title` hides a cell behind its title, on the site alone."""
    if not (title := " ".join(cell.get("directives_", {}).get("folded", []))):
        return [cell]
    start = f'<details class="results"><summary>{title}</summary>'
    return [mk_cell(start, "markdown"), cell, mk_cell("</details>", "markdown")]


def _folded(title: str, source: str) -> str:
    return f'<details class="source"><summary>{title}</summary>\n\n{fenced(source)}\n\n</details>'
