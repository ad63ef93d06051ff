"""The releases, as git history has them."""

import io
import os
import subprocess
import zipfile
from pathlib import Path

import pytest

RELEASES = FIRST, SECOND, THIRD = "4e90d81", "4689971", "d239e78"
TESTS = Path(__file__).parents[1]


def from_history(commit, *paths):
    """A zip archive of these paths at a commit."""
    try:
        archive = subprocess.run(
            ["git", "archive", "--format=zip", "-0", commit, *paths],
            cwd=TESTS.parent,
            capture_output=True,
            check=True,
        )
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        said = getattr(error, "stderr", b"git is not installed").decode().strip()
        reason = f"Release {commit} is read from git history, so this needs a full clone ({said})."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return zipfile.ZipFile(io.BytesIO(archive.stdout))
