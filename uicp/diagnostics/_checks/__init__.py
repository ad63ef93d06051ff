"""A module for each thing that `diagnose()` checks."""

from uicp._legacy.paths import answer_to_old_names

answer_to_old_names(__name__)  # for stored diagnoses
