"""Checking, encoding and splitting rows."""
