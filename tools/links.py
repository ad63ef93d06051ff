"""An nbdev processor that links public names to their entries."""

import posixpath
import re
from collections import Counter
from functools import cache

from nbdev.process import Processor

from tools.notebooks import modules, outside_code, page_of
from tools.showdoc import Name, public_names

INDEX = "api/index.qmd"


def home_page(name: Name) -> str:
    """The page with a name's entry. That is the index, if no notebook exports the name."""
    return next((page for page, module in modules().items() if module == name.module), INDEX)


def address(name: Name, page: str) -> str:
    return f"{posixpath.relpath(home_page(name), posixpath.dirname(page) or '.')}#{name.name}"


@cache
def _linked() -> dict[str, Name]:
    """Names of one word, such as `run` or `Rows`, too often mean something else."""
    count = Counter(name.name for name in public_names())
    return {
        name.name: name
        for name in public_names()
        if count[name.name] == 1 and re.search(r"[a-z]_|.[A-Z]", name.name)
    }


def link_names(markdown: str, page: str) -> str:
    """Link `SomeClass` and `some_function` to their entries on other pages."""

    def link(match: re.Match) -> str:
        name = _linked().get(match[1])
        if name is None or home_page(name) == page:
            return match[0]
        return f"[{match[0]}]({address(name, page)}){{.entry}}"

    pattern = r"(?m)^#.*|\[[^\[\]]*\]\(|(?<!`)`(\w+)(?:\(\))?`|`+[^`\n]+`+"
    return outside_code(markdown, lambda text: re.sub(pattern, link, text))


class Links(Processor):
    def cell(self, cell) -> None:
        if cell.cell_type == "markdown":
            cell.source = link_names(cell.source, page_of(self.nb))
