"""Quarto runs this before it renders. It writes the two pages that are not notebooks."""

from pathlib import Path

from tools.links import INDEX, address, home_page, link_names
from tools.notebooks import ROOT, relink
from tools.showdoc import entry, public_names


def index_of_names() -> str:
    parts = [
        "---\ntitle: Every public name",
        "description: By the module to import it from. The rest may change.\n---",
    ]
    for home in sorted({name.home for name in public_names()}):
        names = [name for name in public_names() if name.home == home]
        links = [f"[`{name.name}`]({address(name, INDEX)})" for name in names]
        summaries = [name.summary.replace("|", "&#124;") for name in names]
        rows = [f"| {link} | {text} |" for link, text in zip(links, summaries, strict=True)]
        parts += [f"## {home}", "\n".join(["| Name | What it is |", "| --- | --- |", *rows])]
        parts += [entry(name, 3) for name in names if home_page(name) == INDEX]
    return link_names("\n\n".join(parts), INDEX) + "\n"


def as_page(name: str) -> str:
    title, text = (ROOT / name).read_text("utf-8").split("\n", 1)
    text = relink(text, lambda target: target.removeprefix("nbs/"))
    return f"---\ntitle: {title.removeprefix('# ')}\n---\n{text}"


if __name__ == "__main__":
    for page, text in {
        Path(INDEX): index_of_names(),
        Path("contributing.qmd"): as_page("CONTRIBUTING.md"),
        Path("changelog.qmd"): as_page("CHANGELOG.md"),
    }.items():
        if not page.exists() or page.read_text("utf-8") != text:  # or a preview would reload
            page.parent.mkdir(exist_ok=True)
            page.write_text(text, "utf-8")
