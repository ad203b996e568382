"""Compiling the kernel of the sensors' check ahead of the work."""

import numpy as np

from ..support.compiled import Warmup, compiles
from .kernels import likeliest_peaks


@compiles(likeliest_peaks)
def _checking() -> None:
    lags = np.ones((1, 1))
    likeliest_peaks(lags, lags, lags.astype(np.float32), np.ones(1), 0.1, 2.0)


FOR_CHECKS: list[Warmup] = [_checking]
