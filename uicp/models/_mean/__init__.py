"""The default models of `Population`, which learn a mean or a chance."""
