"""Compiling the kernels of the spectrograms' factorisation ahead of the work."""

import numpy as np

from ..solver.kernels import BLOCK, bands
from ..solver.spectrograms import Component, fit_spectrograms
from ..support.compiled import Warmup, compiles


@compiles(bands.update_sounds, bands.pull_on_paths, bands.add_components)
def _factorising() -> None:
    power, component = np.ones((2, 4, BLOCK), np.float32), Component(np.zeros(2), np.ones((2, BLOCK), bool))
    fit_spectrograms(power, power[:, 0], np.ones((2, 4), bool), [component], 1).power(0)


FOR_WAVEFORMS: list[Warmup] = [_factorising]
