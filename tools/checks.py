"""The faults that fail the build. Pages are parsed HTML, by their paths in the site."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from lxml.html import HtmlElement

from tools.links import home_page
from tools.packages import read_formulas
from tools.showdoc import Name

Pages = dict[str, HtmlElement]


def as_html(page: str) -> str:
    return posixpath.splitext(page)[0] + ".html"


def dead_links(pages: Pages, site: Path) -> Iterator[str]:
    anchors = {name: set(page.xpath("//@id")) for name, page in pages.items()}
    for name, page in pages.items():
        for link in sorted(set(page.xpath("//@href | //@src"))):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                continue
            path = posixpath.join(posixpath.dirname(name), unquote(url.path))
            target = posixpath.normpath(path) if url.path else name
            no_anchor = url.fragment and unquote(url.fragment) not in anchors.get(target, ())
            if no_anchor or target.startswith(("/", "..")) or not (site / target).exists():
                yield f"{name}: the link to {link} is dead."


def repeated_anchors(pages: Pages) -> Iterator[str]:
    for name, page in pages.items():
        for anchor, count in Counter(page.xpath("//main//@id")).items():
            if count > 1:
                yield f"{name}: {count} places have the anchor #{anchor}. Reword a heading."


def remote_files(pages: Pages) -> Iterator[str]:
    for name, page in pages.items():
        for link in page.xpath("//@src | //link/@href"):
            if urlsplit(link).netloc:
                yield f"{name}: it loads {link}, but the site must work with no network."


def bad_formulas(pages: Pages) -> Iterator[str]:
    spans = [(name, span) for name, page in pages.items() for span in page.find_class("math")]
    read = read_formulas([(span.text_content(), "display" in span.classes) for _, span in spans])
    yield from (
        f"{name}: {error}" for (name, _), (_, error) in zip(spans, read, strict=True) if error
    )


def undescribed_figures(pages: Pages) -> Iterator[str]:
    for name, page in pages.items():
        if page.xpath("//main//img[not(normalize-space(@alt))]"):
            yield f"{name}: a figure has no description. Give its cell a line '#| fig-alt: ...'."


def listed_pages(sidebar: str) -> list[str]:
    return [as_html(page) for page in re.findall(r"(?m)- (\S+\.(?:ipynb|qmd))$", sidebar)]


def outside_navigation(pages: Pages, sidebar: str) -> Iterator[str]:
    listed = listed_pages(sidebar)
    yield from (
        f"{name}: give it a place in nbs/sidebar.yml." for name in pages if name not in listed
    )


def missing_entries(pages: Pages, names: list[Name]) -> Iterator[str]:
    for name in names:
        page = pages.get(as_html(home_page(name)))
        if page is None or page.get_element_by_id(name.name, None) is None:
            yield f"{name.module}.{name.name} is public, but has no entry."
