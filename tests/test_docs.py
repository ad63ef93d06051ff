"""The README, and the tools that make and check the site. test_site.py opens the built site."""

import re

import pandas as pd
import pytest
from lxml.html import fromstring

from tools import checks, sources
from tools.moved import MOVED, write_redirects
from tools.notebooks import NBS, ROOT, notebook_paths, relink
from tools.outputs import plain_tables
from tools.showdoc import entry, public_names
from uicp.experiments import (
    read_benchmark,
    summary_of_noise,
    summary_of_population,
    summary_over_tables,
)

README = " ".join((ROOT / "README.md").read_text("utf-8").split())
RESULTS = NBS / "guides/results"

# The reference pages under nbs/api/ that releases have published, apart from those in MOVED.
PUBLISHED = """regression classification causal filling population exceptions metrics plotting
diagnostics/report diagnostics/coverage models/ensemble models/location_scale models/trees
models/propensity models/class_blend models/networks models/forests models/linear datasets/base
datasets/synthetic datasets/benchmark experiments/catalogue experiments/protocol experiments/runner
experiments/benchmark experiments/claims experiments/figures experiments/definitions
cli/main""".split()


@pytest.fixture(scope="module")
def texts():
    return sources.markdown_of_pages()


@pytest.mark.parametrize("check", [sources.dead_links, sources.repeated_anchors])
def test_every_link_resolves_and_no_anchor_repeats(check, texts):
    faults = "\n".join(check(texts))
    assert not faults, faults


def test_links_and_anchors_are_read_as_the_site_reads_them():
    links = "[a](b.md#what-y-is) [b](b.md#own) [c](../LICENSE) `x[0](y)` [d](b.md#gone) [e](c.md)"
    target = "## What `y` is?\n## Gone {#own}\n```\n## Gone\n```\n## Own"
    texts = {"x/a.md": links, "x/b.md": target}
    assert [fault.split()[4] for fault in sources.dead_links(texts)] == ["b.md#gone", "c.md"]
    [fault] = sources.repeated_anchors(texts)
    assert "#own" in fault


def test_a_published_reference_page_is_there_or_redirects(tmp_path):
    pages = {checks.as_html(path.relative_to(NBS).as_posix()) for path in notebook_paths()}
    gone = {f"api/{page}.html" for page in PUBLISHED} - pages - set(MOVED)
    assert not gone, "Name each one's successor in tools/moved.py."
    assert set(MOVED.values()) <= pages and not pages & set(MOVED)
    write_redirects(tmp_path)
    redirects = {old: fromstring((tmp_path / old).read_text("utf-8")) for old in MOVED}
    assert len([*checks.dead_links(redirects, tmp_path)]) == len(MOVED)
    for new in MOVED.values():
        (tmp_path / new).touch()
    assert [*checks.dead_links(redirects, tmp_path)] == []


def test_every_notebook_has_a_place_in_the_navigation():
    pages = dict.fromkeys(checks.as_html(p.relative_to(NBS).as_posix()) for p in notebook_paths())
    sidebar = (NBS / "sidebar.yml").read_text("utf-8")
    [fault] = checks.outside_navigation(pages | {"guides/new.html": None}, sidebar)
    assert fault.startswith("guides/new.html")


def test_no_notebook_shows_a_path_of_the_machine_that_ran_it():
    """Such a path gets in with a stray warning or a traceback in a stored output."""
    pattern = re.compile(r"site-packages|ipykernel_\d|\.py:\d+: \w*Warning")
    assert [path for path in notebook_paths() if pattern.search(path.read_text("utf-8"))] == []


def test_a_dead_link_a_remote_script_and_a_bare_figure_are_faults(tmp_path):
    (tmp_path / "a.html").touch()
    links = ["a.html#here", "#here", "https://e.invalid/", "a.html#gone", "b.html"]
    body = "".join(f'<a href="{link}"></a>' for link in links)
    body += '<img src="a.html"><script src="https://e.invalid/x.js"></script>'
    pages = {"a.html": fromstring(f'<html><main id="here">{body}</main></html>')}
    dead = [fault.split()[4] for fault in checks.dead_links(pages, tmp_path)]
    assert dead == ["a.html#gone", "b.html"]
    twice = fromstring('<html><main><p id="x"></p><p id="x"></p><p id="y"></p></main></html>')
    [fault] = checks.repeated_anchors({"a.html": twice})
    assert "#x" in fault
    assert len([*checks.remote_files(pages)]) == len([*checks.undescribed_figures(pages)]) == 1


@pytest.mark.slow
def test_a_public_name_needs_an_entry_with_a_line_for_each_parameter():
    [name] = [name for name in public_names() if name.name == "ConformalRegressor"]
    for anchor, faults in {"ConformalRegressor": 0, "other": 1}.items():
        pages = {"api/regression.html": fromstring(f'<main><p id="{anchor}"></p></main>')}
        assert len([*checks.missing_entries(pages, [name])]) == faults
    text = entry(name, 2)
    assert "\n- `alpha` (" in text and ">>>" not in text
    assert "{#ConformalRegressor.fit " in text  # inherited from a private class


def test_a_table_keeps_its_values_under_one_header_row():
    table = pd.DataFrame({"coverage": ["90 ± 1"]}, index=pd.Index(["naive"], name="method"))
    html = plain_tables(table.to_html())
    assert "<tr><th>method</th><th>coverage</th></tr>" in html
    assert "<td>90&nbsp;±&nbsp;1</td>" in html


def test_relink_leaves_addresses_anchors_and_code_alone():
    text = "[a](b.ipynb#c) [d](https://e.invalid/f) [g](#h)\n```python\nrules[0](alpha)\n```"
    assert relink(text, str.upper) == text.replace("b.ipynb", "B.IPYNB")


def test_the_readme_quotes_the_committed_benchmark():
    found = summary_over_tables(read_benchmark(RESULTS))
    row = found.loc["intervals", 1000, "missing", "real", "uicp"]
    assert f"cover {row['coverage']:.1%}. Their score is {1 - row['ratio']:.0%} lower" in README


def test_the_readme_quotes_the_committed_results_on_noisy_labels():
    found = summary_of_noise(read_benchmark(RESULTS, "benchmark_noisy"))
    names = ["politeness", "nhanes", "nhanes_tape", "wilms"]
    rows = found.loc[[(name, "real", 200, "rule") for name in names]]
    gain = 1 - rows["over_verified"]
    assert (
        f"at least {rows['coverage'].min():.0%}, and does {gain.min():.0%} to {gain.max():.0%}"
        in README
    )


def test_the_readme_quotes_the_committed_results_on_the_population():
    found = summary_of_population(read_benchmark(RESULTS, "benchmark_population"))
    keys = [("nhanes", "label"), ("nhanes", "obese"), ("politeness", "label"), ("wilms", "label")]
    rows = pd.DataFrame([found.loc[("mean", *key, 300, "rule"), "coverage"] for key in keys])
    for method in ["uicp", "ppi"]:
        assert f"cover {rows[method].min():.1%} to {rows[method].max():.1%}" in README


def test_the_readme_quotes_the_committed_results_with_a_judge():
    means = summary_of_population(read_benchmark(RESULTS, "benchmark_judges")).loc["mean"]
    lengths = means["length"].xs(300, level="verified").unstack("method")
    needed = 1 / (0.9 * (lengths["uicp"] / lengths["ppi"]) ** 2 + 0.1)  # a tenth are labelled
    assert f"needs {needed.prod() ** (1 / len(needed)):.1f} times" in README
    assert f"from {needed.min():.1f} with a weak judge to {needed.max():.1f}" in README
    planned = means.query("method in ['uicp', 'uicp_one_wave']")
    assert f"cover at least {planned['coverage'].min():.0%}" in README
    assert planned["given"].min() == 400
