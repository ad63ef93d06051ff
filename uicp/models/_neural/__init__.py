"""How the networks are prepared and trained."""
