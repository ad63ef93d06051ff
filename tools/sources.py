"""The links and anchors of the notebooks and Markdown files, read without building the site."""

import json
import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from urllib.parse import unquote, urlsplit

from tools.before import index_of_names
from tools.links import INDEX, home_page
from tools.notebooks import NBS, ROOT, notebook_paths
from tools.showdoc import entry, public_names

Texts = dict[str, str]  # the Markdown of each page, by its path in the repository


def markdown_of_pages() -> Texts:
    """Each page's prose, with the entries of its public names and the labels of its figures."""
    texts = {path.name: path.read_text("utf-8") for path in ROOT.glob("*.md")}
    for path in notebook_paths():
        parts = []
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            source = "".join(cell["source"])
            labels = [f"{{#{label}}}" for label in re.findall(r"(?m)^#\| label: (\S+)", source)]
            parts += [source] if cell["cell_type"] == "markdown" else labels
        page = path.relative_to(NBS).as_posix()
        parts += [entry(name, 2) for name in public_names() if home_page(name) == page]
        texts[f"nbs/{page}"] = "\n\n".join(parts)
    return texts | {f"nbs/{INDEX}": index_of_names()}


def _without_blocks(markdown: str) -> str:
    return re.sub(r"(?ms)^ *```.*?^ *```+$", "", markdown)


def anchors(markdown: str) -> list[str]:
    """The anchors that are written out, and those that GitHub's rule gives to other headings."""
    text = _without_blocks(markdown)
    headings = [line for line in re.findall(r"(?m)^#{2,} +(.+)", text) if "{#" not in line]
    words = [re.sub(r"\]\(.*?\)|[^\w -]", "", heading.strip().lower()) for heading in headings]
    written = re.findall(r'(?:\{#| id=")([\w.-]+)', text)
    return [heading.replace(" ", "-") for heading in words] + written


def dead_links(texts: Texts) -> Iterator[str]:
    for name, text in texts.items():
        prose = re.sub(r"(?s)`[^`\n]+`|\$\$.+?\$\$", "", _without_blocks(text))
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
            url = urlsplit(link)
            path = posixpath.join(posixpath.dirname(name), unquote(url.path))
            target = posixpath.normpath(path) if url.path else name
            if target not in texts and not (ROOT / target).exists():
                yield f"{name}: the link to {link} is dead."
            elif url.fragment and url.fragment not in anchors(texts.get(target, "")):
                yield f"{name}: the link to {link} has no such anchor."


def repeated_anchors(texts: Texts) -> Iterator[str]:
    for name, text in texts.items():
        for anchor, count in Counter(anchors(text)).items():
            if count > 1:
                yield f"{name}: {count} places have the anchor #{anchor}. Reword a heading."
