"""Quantile, label and corruption models."""
