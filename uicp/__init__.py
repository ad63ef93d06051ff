"""Conformal prediction when training labels are missing or noisy."""
