"""How the base model learns from noisy labels."""
