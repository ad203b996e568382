"""The scorecard: real and simulated cases go through the command, and are scored against their truths.

`cases` says what a case is. `real`, `restaged`, `sounds`, `quakes` and `series` make them, and `running` runs
them. `places` and `matrices` score them, `checks` adds the figures that only some have, and `tables` prints.
It knows the package only by its command and its documented files, so it can score any checkout.
"""

import os

# One thread, here and in every job, so that CPU seconds compare. NumPy reads these as it loads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"
