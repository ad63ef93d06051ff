"""Data sets with privileged features, and labels that go missing by simulation or in earnest."""

from uicp.datasets.actg175 import fetch_actg175
from uicp.datasets.base import Dataset
from uicp.datasets.benchmark import fetch_benchmark
from uicp.datasets.bio import fetch_bio
from uicp.datasets.case_study import CaseStudy
from uicp.datasets.facebook import fetch_facebook
from uicp.datasets.house import fetch_house
from uicp.datasets.meps import fetch_meps
from uicp.datasets.nhanes import fetch_nhanes
from uicp.datasets.noisy import NoisyLabels
from uicp.datasets.nslm import fetch_nslm
from uicp.datasets.politeness import fetch_politeness
from uicp.datasets.star import fetch_star
from uicp.datasets.synthetic import make_synthetic
from uicp.datasets.wilms import fetch_wilms

__all__ = [
    "CaseStudy",
    "Dataset",
    "NoisyLabels",
    "fetch_actg175",
    "fetch_benchmark",
    "fetch_bio",
    "fetch_facebook",
    "fetch_house",
    "fetch_meps",
    "fetch_nhanes",
    "fetch_nslm",
    "fetch_politeness",
    "fetch_star",
    "fetch_wilms",
    "make_synthetic",
]
