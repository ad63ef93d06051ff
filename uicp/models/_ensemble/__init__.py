"""The parts of the default base model and label model."""
