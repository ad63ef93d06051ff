"""From rows and folds to the fitted models and the held-out record."""
