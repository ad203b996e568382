"""Compiling the kernels of the spectrograms' factorisation ahead of the work, so that one rank can do it for all."""

import numpy as np

from ..solver.kernels import BLOCK, bands
from ..solver.spectrograms import Component, fit_spectrograms
from ..support.compiled import is_cached


def is_compiled() -> bool:
    """Whether they are on disk."""
    return is_cached([bands.update_sounds, bands.pull_on_paths, bands.add_components])


def compile_kernels() -> None:
    """Compile them by running each on next to nothing."""
    if not is_compiled():
        power, component = (
            np.ones((2, 4, BLOCK), np.float32),
            Component(np.zeros(2), np.ones((2, BLOCK), bool)),
        )
        fit_spectrograms(power, power[:, 0], np.ones((2, 4), bool), [component], 1).power(0)
