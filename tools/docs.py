"""Build the site into _docs/: `python -m tools.docs`. It needs npm, and runs no notebook.

A dead link, a formula that KaTeX cannot read, a page outside the navigation or a public name
without an entry fails the build.
"""

import html
import json
import logging
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

from tools.notebooks import ROOT, notebook_paths, read
from tools.pages import Site, navigation
from tools.showdoc import public_names

TOOLS = ROOT / "tools"
CONFIG = ROOT / "mkdocs.yml"

CHECK_MATHS = """
for (const [page, tex, displayMode] of JSON.parse(require("fs").readFileSync(0, "utf-8"))) {
  try { require("katex").renderToString(tex, { displayMode }); }
  catch (error) { console.error(`${page}: ${error.message}`); process.exitCode = 1; }
}"""


def fetch_packages() -> None:
    """Install the versions in tools/package.json, unless they are there."""
    for name, version in json.loads((TOOLS / "package.json").read_bytes())["dependencies"].items():
        found = TOOLS / "node_modules" / name / "package.json"
        if not found.exists() or json.loads(found.read_bytes())["version"] != version:
            npm = shutil.which("npm") or sys.exit("The site takes KaTeX from npm. Install Node.js.")
            flags = ["--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
            subprocess.run([npm, "install", *flags], cwd=TOOLS, check=True)


def write_sources(site: Site, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    for name, content in site.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    assets, packages = folder / "assets", TOOLS / "node_modules"
    shutil.copytree(TOOLS / "assets", assets)
    unused = shutil.ignore_patterns("*.md", "*.mjs", "*.ttf", "*.woff", "contrib")
    shutil.copytree(packages / "katex" / "dist", assets / "katex", ignore=unused)
    shutil.copy(packages / "iframe-worker" / "shim" / "index.js", assets / "iframe-worker.js")


def check_maths(folder: Path) -> None:
    formula = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
    formulas = [
        (str(page.relative_to(folder)), html.unescape(tex), tag == "div")
        for page in folder.rglob("*.html")
        for tag, tex in formula.findall(page.read_text("utf-8"))
    ]
    node = subprocess.run(
        ["node", "-e", CHECK_MATHS], input=json.dumps(formulas).encode(), cwd=TOOLS
    )
    if node.returncode:
        sys.exit("KaTeX cannot read the formulas above.")


def main() -> None:
    logging.basicConfig(format="%(message)s")
    fetch_packages()
    settings = yaml.safe_load(CONFIG.read_bytes())
    notebooks = [read(path) for path in notebook_paths()]
    nav = navigation(settings["nav"], notebooks)
    write_sources(Site(notebooks, public_names()), ROOT / settings["docs_dir"])
    try:
        build(load_config(str(CONFIG), nav=nav))
    except Abort as error:
        sys.exit(error.message)
    finally:
        check_maths(ROOT / settings["site_dir"])
    print(f"Open {settings['site_dir']}/index.html in a browser.")


if __name__ == "__main__":
    main()
