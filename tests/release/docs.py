"""What the user docs of a release show, and which of it today's package has lost."""

import json
import re
from collections import defaultdict
from functools import cache

from release import surface
from release.history import from_history

CHAPTERS = "base|naive.*|weighted|privileged|uncertain_imputation|.*_robust"
PAGES = rf"README\.md|nbs/(index|guides/\w+|studies/\w+|api/methods/({CHAPTERS}))\.ipynb"
FENCED = r"(?s)``` ?(\w*)\n(.*?)```"


@cache
def pages(commit):
    """The prose and the code cells of each page, without the library's source and hidden cells."""
    archive, found = from_history(commit, "README.md", ":(glob)nbs/**/*.ipynb"), {}
    for name in filter(re.compile(PAGES).fullmatch, archive.namelist()):
        text = archive.read(name).decode()
        cells = {"markdown": [text] * (name == "README.md"), "code": [], "raw": []}
        for cell in [] if name == "README.md" else json.loads(text)["cells"]:
            if not re.search(r"(?m)^#\| *(export|hide)", source := "".join(cell["source"])):
                cells[cell["cell_type"]].append(source)
        found[name] = "\n".join(cells["markdown"]), cells["code"]
    return found


def programs(commit):
    prose, _ = pages(commit)["README.md"]
    example = [code for language, code in re.findall(FENCED, prose) if language == "python"]
    quick_start = pages(commit)["nbs/guides/quick_start.ipynb"][1]
    return {"README": "\n".join(example), "quick start": "\n".join(quick_start)}


class Shown:
    """The words of some pages that may be names of uicp. A word in `backticks` may be any."""

    def __init__(self, pages):
        prose = "\n".join(prose for prose, _ in pages)
        spans = "\n".join(re.findall(r"`([^`\n]+)`", re.sub(FENCED, "", prose)))
        blocks = [code for _, code in re.findall(FENCED, prose)]
        code = "\n".join([*blocks, *(cell for _, cells in pages for cell in cells), spans])
        self.paths = set(re.findall(r"(?<![\w./])uicp(?:\.(?!zip\b)\w+)+", code))
        for module, names in re.findall(r"from (uicp[\w.]*) import (\([^)]*\)|.*)", code):
            names = re.findall(r"(\w+)(?: as \w+)?", names.partition("#")[0])
            self.paths |= {f"{module}.{name}" for name in names}
        self.quoted = set(re.findall(r"\w+", spans))
        self.attributes = self.quoted | set(re.findall(r"\.(\w+)", code))
        self.names = self.attributes | {path.rpartition(".")[2] for path in self.paths}
        self.keywords = self.quoted | set(re.findall(r"(\w+)=", code))
        self.flags = set(re.findall(r"--[a-z][a-z-]+", code))

    def lost(self, then):
        """What is shown, and was in the release that `then` describes, and is not there today."""
        lost = {path for path in self.paths if surface.find(path) is None}
        homes = defaultdict(list)
        for path, described in then["names"].items():
            if (name := path.rpartition(".")[2]) in self.names:
                homes[name].append(path)
                if value := surface.find(path):
                    lost |= self.lost_parts(name, described, surface.describe(value))
        for paths in homes.values():  # a name that is shown without a module may be in any of them
            if all(surface.find(path) is None for path in paths):
                lost.add(min(paths, key=len))
        for name, described in then["fitted"].items():
            lost |= self.lost_parts(name, described, surface.describe(surface.fitted()[name]))
        for command, flags in then["flags"].items():
            gone = self.flags.intersection(flags).difference(surface.flags(command))
            lost |= {f"uicp {command} {flag}" for flag in gone}
        return lost

    def lost_parts(self, name, then, now):
        lost = self.lost_arguments(name, then["arguments"], now["arguments"])
        for attribute in self.attributes.intersection(then["attributes"]):
            if attribute in now["attributes"]:
                pair = then["attributes"][attribute], now["attributes"][attribute]
                lost |= self.lost_arguments(f"{name}.{attribute}", *pair)
            elif attribute not in now["arguments"]:  # a parameter is an attribute of each instance
                lost.add(f"{name}.{attribute}")
        return lost

    def lost_arguments(self, name, then, now):
        """The arguments that are shown, and are gone or have left their position."""
        return {
            f"{name}({argument}=)"
            for argument in self.keywords.intersection(then)
            if argument not in now or then[argument] not in (None, now[argument])
        }


def shown_by(commit):
    return Shown(list(pages(commit).values()))
