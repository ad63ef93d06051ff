"""A second address of part of `uicp.experiments.protocol`, which published pages import."""

from uicp.experiments.protocol import fit_models as fit_models
