"""The entries that nbs/assets/search.js searches: one for each section of a page."""

import copy
import posixpath
import re
from collections.abc import Iterator

from lxml import html

from tools.checks import Pages
from tools.notebooks import is_internal
from tools.packages import read_formulas

_UNSEARCHED = "source", "origin", "cell-output", "quarto-title"
_MANUAL = re.compile(
    r"index|guides/|studies/|api/(regression|classification|population|filling|planning|causal)"
)


def _tier(name: str) -> int:
    """Results come in this order: the manual, the rest of the reference, and the internals."""
    if is_internal(posixpath.splitext(name)[0] + ".ipynb") or name == "contributing.html":
        return 2
    return 0 if _MANUAL.match(name) else 1


def entries(pages: Pages) -> Iterator[dict[str, str | int]]:
    mains = {name: copy.deepcopy(page.find(".//main")) for name, page in pages.items()}
    _write_out([span for main in mains.values() for span in main.find_class("math")])
    for name, main in mains.items():
        title = _words(main.find(".//h1"))
        for element in [found for kind in _UNSEARCHED for found in main.find_class(kind)]:
            element.drop_tree()
        for section in [*reversed(main.xpath(".//section[@id]")), main]:  # inner ones first
            href, heading = name, ""
            if section is not main:
                href = f"{name}#{section.get('id')}"
                heading = section.get("id") if "name" in section.classes else _words(section[0])
                section[0].drop_tree()
                section.drop_tree()
            for code in section.xpath(".//pre"):  # after the prose, which makes the better snippet
                section.append(code)
            text = _words(section)
            yield {
                "href": href,
                "title": title,
                "section": heading,
                "text": text,
                "tier": _tier(name),
            }


def _words(element: html.HtmlElement) -> str:
    return " ".join(element.text_content().split())


def _write_out(formulas: list[html.HtmlElement]) -> None:
    """Put each formula's symbols in the place of its LaTeX."""
    read = read_formulas([(span.text_content(), True) for span in formulas])
    for span, (mathml, _) in zip(formulas, read, strict=True):
        symbols = re.sub(r"(?s)<annotation.*</annotation>", "", mathml)
        span.text = html.fromstring(symbols).text_content()
