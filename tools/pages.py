"""The site's pages in Markdown: one for each notebook, an index of names, and CONTRIBUTING."""

import ast
import posixpath
import re
import textwrap
from collections import Counter
from fnmatch import fnmatch

from tools.notebooks import NBS, ROOT, Notebook, fenced, outputs, outside_code, relink, shows_code
from tools.showdoc import Name, definitions, entry

INDEX = "api/index"
EXPORTS = {"export", "exporti", "exports"}
UNSEARCHED = "{.python data-search-exclude=true}"  # a fence whose code stays out of the search


class Site:
    """Holds `files`, the text or bytes of everything under MkDocs' `docs_dir`."""

    def __init__(self, notebooks: list[Notebook], names: list[Name]) -> None:
        self.notebooks, self.names = notebooks, names
        self._page_of = {notebook.module: notebook.name for notebook in notebooks}
        self.files: dict[str, str | bytes] = {}
        for notebook in notebooks:
            self._add(notebook.name, self._render(notebook), f"nbs/{notebook.name}")
        self._add(INDEX, self._index(), f"nbs/{INDEX}")
        self._add("contributing", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), "CONTRIBUTING")

    def _render(self, notebook: Notebook) -> str:
        stem = posixpath.basename(notebook.name)
        download = f"[Download the notebook]({stem}.ipynb?){{download}}"
        origin = f"`{notebook.module}` · {download}" if notebook.module else download
        parts = [
            f"# {notebook.title}",
            f"{notebook.description}\n{{.lead}}",
            f"{origin}\n{{.origin}}",
        ]
        heading, level = notebook.title, 2
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                parts.append(cell.source)
                if headings := re.findall(r"(?m)^##+ ([^\n$\[\]]+)", cell.source):
                    heading, level = headings[-1], 3
            elif EXPORTS & cell.directives_.keys():
                parts += self._exported(notebook, cell.source, level)
            elif notebook.module and _only_imports(cell):
                parts.append(_folded("Imports for the examples", cell.source))
            else:
                parts += [fenced(cell.source)] * shows_code(cell)
                parts += self._outputs(notebook, cell, heading)
        ranking = ["---\nsearch: {boost: 0.3}\n---"] * notebook.private
        return "\n\n".join([*ranking, *parts]) + "\n"

    def _exported(self, notebook: Notebook, source: str, level: int) -> list[str]:
        """An entry for each public name in a cell, and its code: folded, except in Internals."""
        defined = definitions(source)
        if not defined:  # only imports
            return []
        if notebook.private:
            return [fenced(source, UNSEARCHED)]
        names = {name.name: name for name in self.names if name.module == notebook.module}
        entries = [entry(names[name], level) for name in defined if name in names]
        title = ", ".join(f"<code>{name}</code>".replace("_", "&#95;") for name in defined)
        return [*entries, _folded(f"Source of {title}", source)]

    def _outputs(self, notebook: Notebook, cell, heading: str) -> list[str]:
        parts = []
        for number, (kind, content) in enumerate(outputs(cell)):
            if kind == "png":
                image = f"{notebook.name}-{cell.id}-{number}.png"
                self.files[image] = content
                width = int.from_bytes(content[16:20], "big") * 0.55  # nbdev saves at double size
                link = f"![Figure: {heading}]({posixpath.basename(image)})"
                parts.append(f"{link}{{width={width:.0f}}}")
            elif kind == "html":
                parts.append(f'<div class="result">\n{content}\n</div>')
            elif content.strip():
                parts.append(content if kind == "markdown" else fenced(content, "{.text .output}"))
        return parts

    def _index(self) -> str:
        parts = [
            "# Every public name",
            "By the module to import it from. The rest may change.\n{.lead}",
        ]
        for home in sorted({name.home for name in self.names}):
            names = [name for name in self.names if name.home == home]
            links = [f"[`{name.name}`]({self._address(name, INDEX)})" for name in names]
            summaries = [name.summary.replace("|", "&#124;") for name in names]
            rows = [f"| {link} | {text} |" for link, text in zip(links, summaries, strict=True)]
            parts += [f"## {home}", "\n".join(["| Name | What it is |", "| --- | --- |", *rows])]
            parts += [entry(name, 3) for name in names if name.module not in self._page_of]
        return "\n\n".join(parts) + "\n"

    def _address(self, name: Name, page: str) -> str:
        return f"{_relative(self._page_of.get(name.module, INDEX) + '.md', page)}#{name.name}"

    def _add(self, page: str, markdown: str, source: str) -> None:
        markdown = relink(markdown, lambda target: self._resolve(target, page, source))
        self.files[f"{page}.md"] = outside_code(markdown, lambda text: self._link_names(text, page))

    def _resolve(self, target: str, page: str, source: str) -> str:
        """Where a link that works in the repository leads on the site. MkDocs reports dead ones."""
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), target))
        if path == "CONTRIBUTING.md":
            return _relative("contributing.md", page)
        if path.endswith(".ipynb"):
            return _relative(path.removeprefix("nbs/").removesuffix(".ipynb") + ".md", page)
        file = ROOT / path.removesuffix("?")  # a final "?" asks for the notebook, not its page
        if not file.is_file():
            return target
        copy = file.relative_to(NBS if file.is_relative_to(NBS) else ROOT).as_posix()
        self.files[copy] = file.read_bytes()
        return _relative(copy, page)

    def _link_names(self, text: str, page: str) -> str:
        """Link `SomeClass` and `some_function` to their entries on other pages.

        Names of one word, such as `run` or `Rows`, too often mean something else.
        """
        count = Counter(name.name for name in self.names)
        addresses = {
            name.name: self._address(name, page)
            for name in self.names
            if count[name.name] == 1
            and re.search(r"[a-z]_|.[A-Z]", name.name)
            and self._page_of.get(name.module) != page
        }

        def link(match: re.Match) -> str:
            return f"[{match[0]}]({addresses[match[1]]})" if match[1] in addresses else match[0]

        return re.sub(r"(?m)^#.*|\[[^\[\]]*\]\(|(?<!`)`(\w+)(?:\(\))?`|`+[^`\n]+`+", link, text)


def _only_imports(cell) -> bool:
    return all(isinstance(node, ast.Import | ast.ImportFrom) for node in cell.parsed_() or [None])


def _folded(title: str, source: str) -> str:
    return f'??? source "{title}"\n\n{textwrap.indent(fenced(source, UNSEARCHED), "    ")}'


def _relative(target: str, page: str) -> str:
    return posixpath.relpath(target, posixpath.dirname(page) or ".")


def navigation(outline: list, notebooks: list[Notebook]) -> list:
    """Expand the `nav` of mkdocs.yml, and raise if it has no place for some notebook."""
    named = set(_leaves(outline))
    unnamed = [notebook for notebook in notebooks if notebook.name not in named]
    left = [notebook.name for notebook in unnamed if not notebook.private]

    def expand(item: str | dict) -> list:
        if isinstance(item, dict):
            [(title, inner)] = item.items()
            if isinstance(inner, str):
                return [{title: f"{inner}.md"}]
            pages = [page for child in inner for page in expand(child)]
            if title == "Internals":
                pages += _by_folder([notebook for notebook in unnamed if notebook.private])
            return [{title: pages}] if pages else []
        if "*" not in item:
            return [f"{item}.md"]
        taken = [name for name in left if fnmatch(name, item)]
        left[:] = [name for name in left if name not in taken]
        return [f"{name}.md" for name in taken]

    expanded = [page for item in outline for page in expand(item)]
    if left:
        raise ValueError(f"Give these pages a place under nav in mkdocs.yml: {', '.join(left)}.")
    return expanded


def _leaves(item: str | list | dict) -> list[str]:
    if isinstance(item, str):
        return [item]
    children = item.values() if isinstance(item, dict) else item
    return [leaf for child in children for leaf in _leaves(child)]


def _by_folder(notebooks: list[Notebook]) -> list[dict]:
    """A section for each subpackage, the top level first."""
    sections: dict[str, list[str]] = {}
    for notebook in notebooks:
        sections.setdefault(notebook.module.rpartition(".")[0], []).append(f"{notebook.name}.md")
    return [{package: sections[package]} for package in sorted(sections)]
