"""A case study needs its table, and no test may download one."""

import os
from pathlib import Path

import pytest

FILES = {
    "actg175": "ACTG175.txt",
    "wilms": "nwtco.csv",
    "star": "STAR.csv",
    "politeness": "politeness_dataset.csv",
    "summeval": "summeval_llm_annotations.json",
    "obesity": "DEMO_I.XPT",
}
FOLDER = os.environ.get("UICP_DATA")


def table_for(notebook):
    """The file that a case study reads, or None for other notebooks. Skips if it is absent."""
    notebook = Path(notebook)
    if notebook.parent.name != "studies" or notebook.parent.parent.name == "experiments":
        return None
    return needs(FILES[notebook.stem])


def needs(name):
    if not FOLDER or not Path(FOLDER, name).is_file():
        pytest.skip(f"{name} is not in UICP_DATA")
    return Path(FOLDER, name)
