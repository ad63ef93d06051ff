"""From the held-out record to figures for the population."""
