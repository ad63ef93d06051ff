"""Checks and arithmetic that every layer shares, in numpy alone."""
