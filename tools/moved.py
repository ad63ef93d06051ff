"""Pages that a release published and that are gone. Each redirects to its successor."""

import posixpath
from pathlib import Path

# By their paths under nbs/api/: each successor, and the pages whose entries it took over.
SUCCESSORS = {
    "datasets/base": "datasets/case_study datasets/corruption datasets/noisy",
    "datasets/paper": "datasets/bio datasets/facebook datasets/house datasets/meps datasets/nslm",
    "datasets/studies": "datasets/actg175 datasets/nhanes datasets/politeness datasets/star "
    "datasets/wilms",
    "diagnostics/coverage": "diagnostics/scoring diagnostics/sensitivity",
    "experiments/benchmark": "experiments/benchmark_summary experiments/noise_summary "
    "experiments/population_summary",
    "experiments/catalogue": "experiments/checking",
    "experiments/figures": "experiments/benchmark_figure experiments/weight_error_figures",
    "experiments/protocol": "experiments/training",
    "models/learner": "models/classes models/class_blend",
}
MOVED = {
    f"api/{old}.html": f"api/{new}.html" for new, olds in SUCCESSORS.items() for old in olds.split()
}
GUIDES = {
    "which_method": "cross_fitting",
    "options": "groups_and_classes bounds survey_weights hidden_causes effects",
    "your_models": "saving",
    "comparison": "diagnostic_rates",
}
MOVED |= {
    f"guides/{old}.html": f"guides/{new}.html"
    for new, olds in GUIDES.items()
    for old in olds.split()
}

_REDIRECT = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>This page has moved</title>
<script>location.replace("{target}" + location.hash)</script>
<p>This page has <a href="{target}">moved</a>.</p>
</html>
"""


def write_redirects(site: Path) -> None:
    """The addresses are relative, so that they work from disk, and an entry's anchor is kept."""
    for old, new in MOVED.items():
        (site / old).parent.mkdir(parents=True, exist_ok=True)
        target = posixpath.relpath(new, posixpath.dirname(old))
        (site / old).write_text(_REDIRECT.format(target=target), "utf-8")
