"""A second address of part of `uicp.experiments.figures`, which published pages import."""

from uicp.experiments.figures import plot_constant_error as plot_constant_error
from uicp.experiments.figures import plot_maps_against_weighted as plot_maps_against_weighted
from uicp.experiments.figures import plot_validity_maps as plot_validity_maps
