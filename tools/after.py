"""Quarto runs this after it renders. It frees the site from the network, and checks it."""

import json
import os
import shutil
import sys
from pathlib import Path

from lxml import html

from tools import checks, packages, search
from tools.moved import MOVED, write_redirects
from tools.notebooks import NBS, ROOT, notebook_paths
from tools.showdoc import public_names


def open_from_disk(site: Path, rendered: list[Path]) -> None:
    """A browser refuses JavaScript modules in a page from disk. Ours import only unused tabs."""
    script = site / "site_libs/quarto-html/quarto.js"
    lines = script.read_text("utf-8").splitlines(keepends=True)
    script.write_text("".join(line for line in lines if "tabsets" not in line), "utf-8")
    for path in rendered:
        lines = path.read_text("utf-8").splitlines(keepends=True)
        text = "".join(line for line in lines if "quarto-html/tabsets/" not in line)
        path.write_text(text.replace('quarto.js" type="module"', 'quarto.js" defer'), "utf-8")


def add_downloads(site: Path) -> None:
    shutil.copy(ROOT / "LICENSE", site / "LICENSE.txt")
    for path in notebook_paths():
        copy = site / path.relative_to(NBS)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)


def check_and_index(site: Path) -> None:
    pages = {
        path.relative_to(site).as_posix(): html.fromstring(path.read_text("utf-8"))
        for path in sorted(site.rglob("*.html"))
    }
    redirects = {name: pages.pop(name) for name in MOVED}
    sidebar = (NBS / "sidebar.yml").read_text("utf-8")
    faults = [
        *checks.dead_links(pages | redirects, site),
        *checks.repeated_anchors(pages),
        *checks.remote_files(pages),
        *checks.bad_formulas(pages),
        *checks.undescribed_figures(pages),
        *checks.outside_navigation(pages, sidebar),
        *checks.missing_entries(pages, public_names()),
    ]
    if faults:
        sys.exit("\n".join(faults))
    in_order = {name: pages[name] for name in checks.listed_pages(sidebar)}
    entries = json.dumps(list(search.entries(in_order)))
    (site / "assets/entries.js").write_text(f"window.searchEntries = {entries};", "utf-8")
    (site / "search.json").unlink(missing_ok=True)


if __name__ == "__main__":
    site = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
    files = os.environ.get("QUARTO_PROJECT_OUTPUT_FILES", "").splitlines()
    if rendered := [Path(name) for name in files if name.endswith(".html")]:  # not the README
        packages.copy_into(site / "assets")
        open_from_disk(site, rendered)
        add_downloads(site)
        write_redirects(site)
        if os.environ.get("QUARTO_PROJECT_RENDER_ALL"):
            check_and_index(site)
