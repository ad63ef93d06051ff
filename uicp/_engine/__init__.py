"""From rows to a calibrated rule: folds, fitted models, the held-out record, the method."""
