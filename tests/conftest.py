"""Settings for the whole test run. They must be in place before numpy is imported."""

import os
import shutil
import warnings

import pytest

# Tests run side by side, and thread pools that outnumber the cores slow to a crawl.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(autouse=True)
def same_luck_in_every_run(monkeypatch):
    """A fit without a seed still differs from the last one, but not from one run to the next."""
    import numpy as np

    seeded, seeds = np.random.default_rng, np.random.SeedSequence(0)
    monkeypatch.setattr(
        np.random,
        "default_rng",
        lambda seed=None: seeded(seeds.spawn(1)[0] if seed is None else seed),
    )


@pytest.fixture(scope="module")
def browser():
    """Chromium. Where CI is set, playwright without it is a failure and not a reason to skip."""
    api = pytest.importorskip("playwright.sync_api")
    browsers = ["chromium", "chromium-browser", "google-chrome"]
    if (program := next(filter(None, map(shutil.which, browsers)), None)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed.")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


def pytest_addoption(parser):
    parser.addoption(
        "--strict-warnings", action="store_true", help="fail a test on a warning from a library"
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not item.config.getoption("--strict-warnings"):
        return (yield)
    from uicp._basics.findings import noting

    with warnings.catch_warnings(record=True) as caught, noting() as own:
        result = yield
    foreign = {
        f"{found.filename}:{found.lineno}: {found.message!r}"
        for found in caught
        if not found.category.__module__.startswith("uicp")
        and not str(found.message).startswith(tuple(map(str, own)))
    }
    assert not foreign, "A library warned:\n" + "\n".join(foreign)
    return result
