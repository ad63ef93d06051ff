"""Data sets with privileged features, and labels that go missing by simulation or in earnest."""

from uicp.datasets.studies import fetch_actg175
from uicp.datasets.studies import fetch_alphafold
from uicp.datasets.studies import fetch_arena
from uicp.datasets.base import Dataset
from uicp.datasets.benchmark import fetch_benchmark
from uicp.datasets.paper import fetch_bio
from uicp.datasets.base import CaseStudy
from uicp.datasets.paper import fetch_facebook
from uicp.datasets.paper import fetch_house
from uicp.datasets.paper import fetch_meps
from uicp.datasets.studies import fetch_nhanes
from uicp.datasets.base import NoisyLabels
from uicp.datasets.paper import fetch_nslm
from uicp.datasets.studies import fetch_politeness
from uicp.datasets.studies import fetch_star
from uicp.datasets.studies import fetch_summeval
from uicp.datasets.synthetic import make_synthetic
from uicp.datasets.studies import fetch_wilms

__all__ = [
    "CaseStudy",
    "Dataset",
    "NoisyLabels",
    "fetch_actg175",
    "fetch_alphafold",
    "fetch_arena",
    "fetch_benchmark",
    "fetch_bio",
    "fetch_facebook",
    "fetch_house",
    "fetch_meps",
    "fetch_nhanes",
    "fetch_nslm",
    "fetch_politeness",
    "fetch_star",
    "fetch_summeval",
    "fetch_wilms",
    "make_synthetic",
]
