"""Settings for the whole test run. They must be in place before numpy is imported."""

import os

# Tests run side by side, and thread pools that outnumber the cores slow to a crawl.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
