"""A notebook copied alone into an empty folder runs, as it would have to on Colab.

Four notebooks run by default, and all of them with UICP_ALL_NOTEBOOKS=1. The long simulations
in cells marked slow are left out.
"""

import importlib.util
import os
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from studies import table_for

from tools.notebooks import NBS, notebook_paths

NAMES = [path.relative_to(NBS).as_posix() for path in notebook_paths()]
SAMPLE = [
    "api/thresholds.ipynb",
    "guides/quick_start.ipynb",
    "studies/wilms.ipynb",
    "experiments/04_degenerate_parts.ipynb",
]
OPTIONAL = "torch|quantile_forest|mapie|crepes|crepes_weighted|pyarrow|distributed"

# The kernel sees what a plain install would: the tools of the dev extra cannot be imported.
WITHOUT_TOOLS = """import sys
sys.modules.update(dict.fromkeys(["nbdev", "fastcore", "execnb", "tools", "pytest"]))"""


def load(name):
    return nbformat.read(NBS / name, as_version=4)


def split_needs(source):
    """The modules that an install cell asks for, and the rest of the cell."""
    needs = re.search(r"(?s)\nNEEDS = \{.*?\}", source)
    assert needs, "the second cell must be the install cell"
    return set(re.findall(r'"(\w+)":', needs[0])), source.replace(needs[0], "")


def is_long_simulation(cell):
    """Slow cells that read real data are not: without their files, they must step aside."""
    return cell.source.startswith("#| slow") and not re.search("fetch_|if data is", cell.source)


INSTALL = load("index.ipynb").cells[1].source


@pytest.mark.parametrize("name", NAMES)
def test_notebook_has_the_install_cell_and_nothing_of_the_checkout(name):
    cells = load(name).cells
    needs, rest = split_needs(cells[1].source)
    assert rest == split_needs(INSTALL)[1]
    code = "\n".join(cell.source for cell in cells[2:] if cell.cell_type == "code")
    code = code.replace("dask.distributed", "distributed")
    imported = set(re.findall(r"(?m)^\s*(?:from|import) (\w+)", code))
    assert {"uicp", *imported & set(OPTIONAL.split("|"))} <= needs
    assert not imported & {"nbdev", "fastcore", "execnb", "tools", "tests", "pytest"}
    assert not re.findall(r"""(?m)^\s*from \.|["'](?:\.\./|nbs/)|__file__|sys\.path""", code)


def test_install_cell_calls_pip_only_for_what_is_absent(monkeypatch):
    calls = []

    def pip(command, **_):
        calls.append(command)
        return subprocess.CompletedProcess(command, 1, b"", b"no such file")

    monkeypatch.setattr(subprocess, "run", pip)
    exec(INSTALL, {})
    assert calls == []

    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(RuntimeError, match=r"SOURCE right\?\nno such file"):
        exec(INSTALL, {})
    assert calls == [[sys.executable, "-m", "pip", "install", "./uicp.zip"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES if os.environ.get("UICP_ALL_NOTEBOOKS") else SAMPLE)
def test_notebook_runs_alone_in_a_kernel(name, tmp_path, monkeypatch):
    for variable in ("UICP_DATA", "UICP_CACHE", "IPYTHONDIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    if table := table_for(name):  # as if the notebook had downloaded it
        (tmp_path / "UICP_DATA").mkdir()
        shutil.copy(table, tmp_path / "UICP_DATA")
    (folder := tmp_path / "empty").mkdir()

    notebook = load(name)
    notebook.cells = [cell for cell in notebook.cells if not is_long_simulation(cell)]
    notebook.cells.insert(0, nbformat.v4.new_code_cell(WITHOUT_TOOLS))
    this_python = KernelSpecManager(kernel_dirs=[])  # and not a kernel that the user registered
    client = NotebookClient(
        notebook,
        km=AsyncKernelManager(kernel_spec_manager=this_python),
        timeout=1800,
        resources={"metadata": {"path": folder}},
    )
    client.execute(cleanup_kc=True)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if name.startswith("experiments/") and "overview" not in name:  # which only reads results
        assert "runs the quick scale" in "".join(output.get("text", "") for output in outputs)
