"""Data sets, each with privileged features and a known corruption mechanism."""

from uicp.datasets.base import Dataset
from uicp.datasets.benchmark import fetch_benchmark
from uicp.datasets.bio import fetch_bio
from uicp.datasets.facebook import fetch_facebook
from uicp.datasets.house import fetch_house
from uicp.datasets.meps import fetch_meps
from uicp.datasets.nslm import fetch_nslm
from uicp.datasets.synthetic import make_synthetic

__all__ = [
    "Dataset",
    "fetch_benchmark",
    "fetch_bio",
    "fetch_facebook",
    "fetch_house",
    "fetch_meps",
    "fetch_nslm",
    "make_synthetic",
]
