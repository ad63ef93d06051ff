"""Build the site and the README from the notebooks. Not part of the installed package."""
