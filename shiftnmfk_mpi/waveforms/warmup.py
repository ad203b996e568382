"""Compiling the kernels of spectrograms and their factorisation ahead of the work."""

import numpy as np

from ..events.kernels.lanes import LANES
from ..events.kernels.stack import best_cells
from ..features import kernels
from ..features.spectrograms import baseband
from ..solver.kernels import BLOCK, bands
from ..solver.spectrograms import Component, fit_spectrograms
from ..support.compiled import Warmup, compiles


@compiles(bands.update_sounds, bands.pull_on_paths, bands.add_components)
def _factorising() -> None:
    power, component = np.ones((2, 4, BLOCK), np.float32), Component(np.zeros(2), np.ones((2, BLOCK), bool))
    fit_spectrograms(power, power[:, 0], np.ones((2, 4), bool), [component], 1).power(0)


@compiles(
    kernels.cut_frames, kernels.box_means, kernels.overlap_add, kernels.weigh_bins, kernels.pooled_power
)
def _transforming() -> None:
    real, spectra = np.ones((4, 4), np.float32), np.ones((4, 4), np.complex64)
    kernels.cut_frames(real, real[0], np.zeros(1, int), real[0])
    kernels.box_means(real[None])
    baseband(spectra, 0, 0, 4)
    kernels.weigh_bins(spectra, spectra, real, real[0], real)
    kernels.pooled_power(real[0], spectra[0], 1)


@compiles(best_cells)
def _stacking() -> None:
    best_cells(np.zeros((1, LANES), np.int16), np.zeros((1, 1), np.int32), np.zeros(1, np.int16), 1)


FOR_WAVEFORMS: list[Warmup] = [_factorising, _transforming, _stacking]
