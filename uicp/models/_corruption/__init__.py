"""The parts of the default corruption model."""
