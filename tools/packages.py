"""What the site takes from npm: KaTeX for its formulas, and MiniSearch."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

TOOLS = Path(__file__).parent
PACKAGES = TOOLS / "node_modules"

_READ_FORMULAS = """
const formulas = JSON.parse(require("fs").readFileSync(0, "utf-8"));
console.log(JSON.stringify(formulas.map(([tex, displayMode]) => {
  try { return [require("katex").renderToString(tex, { displayMode, output: "mathml" }), null]; }
  catch (error) { return [null, error.message]; }
})));"""


def fetch() -> None:
    """Install the versions in tools/package.json, unless they are there."""
    for name, version in json.loads((TOOLS / "package.json").read_bytes())["dependencies"].items():
        found = PACKAGES / name / "package.json"
        if not found.exists() or json.loads(found.read_bytes())["version"] != version:
            npm = shutil.which("npm") or sys.exit("The site takes KaTeX from npm. Install Node.js.")
            flags = ["--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
            subprocess.run([npm, "install", *flags], cwd=TOOLS, check=True)


def copy_into(assets: Path) -> None:
    fetch()
    unused = shutil.ignore_patterns("*.md", "*.mjs", "*.ttf", "*.woff", "contrib")
    shutil.copytree(PACKAGES / "katex/dist", assets / "katex", ignore=unused, dirs_exist_ok=True)
    shutil.copy(PACKAGES / "minisearch/dist/umd/index.js", assets / "minisearch.js")


def read_formulas(formulas: list[tuple[str, bool]]) -> list[tuple[str | None, str | None]]:
    """The MathML of each formula, or else KaTeX's complaint. True marks a displayed formula."""
    fetch()
    command, given = ["node", "-e", _READ_FORMULAS], json.dumps(formulas).encode()
    return json.loads(subprocess.check_output(command, input=given, cwd=TOOLS))
