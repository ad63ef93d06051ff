"""How any model, yours or the default, is fitted, called and combined with others."""
