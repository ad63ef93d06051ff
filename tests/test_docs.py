"""The README and the site's pages. The build itself needs npm, and is left to .ci/run."""

import re

import pandas as pd
import pytest
import yaml

from tools.notebooks import ROOT, Notebook, notebook_paths, outputs, read, relink
from tools.pages import Site, navigation
from tools.readme import readme_files
from tools.showdoc import public_names
from uicp.experiments import (
    read_benchmark,
    summary_of_noise,
    summary_of_population,
    summary_over_tables,
)
from uicp.experiments.benchmark_figure import METHOD_NAMES

OUTLINE = yaml.safe_load((ROOT / "mkdocs.yml").read_bytes())["nav"]


@pytest.fixture(scope="module")
def site():
    return Site([read(path) for path in notebook_paths()], public_names())


def test_readme_agrees_with_the_index_notebook():
    for name, content in readme_files().items():
        found = (ROOT / name).read_bytes()
        found = found.replace(b"\r\n", b"\n") if name.endswith(".md") else found
        assert found == content, "run python -m tools.readme"


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_work_in_a_repository_browser(name):
    targets = []
    relink((ROOT / name).read_text("utf-8"), lambda target: targets.append(target) or target)
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


@pytest.mark.slow
def test_every_public_name_has_an_entry_and_every_page_a_place(site):
    text = "\n".join(page for name, page in site.files.items() if name.endswith(".md"))
    anchors = set(re.findall(r"(?m)^#+ .* \{#([\w.]+)\}$", text))
    names = {name.name for name in site.names}
    assert {"ConformalRegressor", "METHODS", "fit_stacked"} <= names <= anchors
    assert "ConformalRegressor.fit" in anchors  # inherited from a private class
    nav = str(navigation(OUTLINE, site.notebooks))
    assert all(nav.count(f"'{notebook.name}.md'") == 1 for notebook in site.notebooks)

    weighted = site.files["api/methods/weighted.md"]
    assert "](privileged.md)" in weighted
    assert "SOURCE" not in weighted


def test_navigation_places_pages_by_rule_or_refuses():
    def page(name, module=None):
        return Notebook(name, "Title", "Description", module, [])

    outline = [{"Guides": ["guides/z", "guides/*"]}, {"Internals": []}]
    pages = [page("guides/a"), page("guides/z"), page("api/x", "uicp._x")]
    assert navigation(outline, pages) == [
        {"Guides": ["guides/z.md", "guides/a.md"]},
        {"Internals": [{"uicp": ["api/x.md"]}]},
    ]
    with pytest.raises(ValueError, match="api/new"):
        navigation(outline, [*pages, page("api/new", "uicp.new")])


def test_a_table_keeps_its_values_under_one_header_row():
    table = pd.DataFrame({"coverage": ["90 ± 1"]}, index=pd.Index(["naive"], name="method"))
    cell = {"outputs": [{"output_type": "display_data", "data": {"text/html": table.to_html()}}]}
    [(_, html)] = outputs(cell)
    assert "<tr><th>method</th><th>coverage</th></tr>" in html
    assert "<td>90&nbsp;±&nbsp;1</td>" in html


def test_relink_leaves_addresses_anchors_and_code_alone():
    text = "[a](b.ipynb#c) [d](https://e.invalid/f) [g](#h)\n```python\nrules[0](alpha)\n```"
    assert relink(text, str.upper) == text.replace("b.ipynb", "B.IPYNB")


def test_the_readme_quotes_the_committed_benchmark():
    found = summary_over_tables(read_benchmark(ROOT / "nbs/guides/results"))
    columns = [(120, "missing"), (1000, "clean"), (1000, "missing"), (10_000, "missing")]
    readme = (ROOT / "README.md").read_text("utf-8")
    for method in ["uicp", "uicp_cv5", "quantile_forest", "mapie_cqr", "mapie_cv_plus"]:
        rows = [found.loc["intervals", size, labels, "real", method] for size, labels in columns]
        cells = [f"{row['ratio']:.2f} ({row['coverage']:.1%})" for row in rows]
        assert f"| {METHOD_NAMES[method]} | {' | '.join(cells)} |" in readme


def test_the_readme_quotes_the_committed_results_on_noisy_labels():
    found = summary_of_noise(read_benchmark(ROOT / "nbs/guides/results", "benchmark_noisy"))
    readme = (ROOT / "README.md").read_text("utf-8")
    for name in ["politeness", "nhanes", "nhanes_tape", "wilms"]:
        row = found.loc[name, "real", 200, "rule"]
        ratios = f"{row['over_verified']:.2f} | {row['over_trusting']:.2f}"
        assert f"| {row['coverage']:.1%} | {ratios} | {row['trusting_coverage']:.1%} |" in readme


def test_the_readme_quotes_the_committed_results_on_the_population():
    found = summary_of_population(
        read_benchmark(ROOT / "nbs/guides/results", "benchmark_population")
    )
    readme, methods = (
        (ROOT / "README.md").read_text("utf-8"),
        ["uicp", "labelled", "imputation", "ppi", "ppi_oracle"],
    )
    for key in [
        ("nhanes", "label"),
        ("nhanes", "obese"),
        ("politeness", "label"),
        ("wilms", "label"),
    ]:
        coverage = found.loc[("mean", *key, 300, "rule"), "coverage"]
        assert f"| {' | '.join(f'{coverage[method]:.1%}' for method in methods)} |" in readme
