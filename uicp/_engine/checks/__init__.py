"""The errors and warnings about what a user passed."""
