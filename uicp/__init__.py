"""Conformal prediction when training labels are missing or noisy."""

import lazy_loader

from uicp import exceptions as exceptions  # so that `uicp.exceptions` needs no import of its own
from uicp._legacy.opening import find_old_modules

# The names are in __init__.pyi. Each is imported on first use, so `import uicp` loads no numpy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
find_old_modules()
