"""Factorising the records for one count of sources and one seed, and refitting what was found.

Other parts use the names here, and none of the modules behind them.
"""

from .band import search_band
from .channels import by_channel
from .denoising import denoised
from .descent import descend, descend_in_band, parted
from .factors import (
    Factors,
    by_strength,
    cost,
    fitted_background,
    from_stored,
    lag_between,
    phases,
    residual,
    to_solution,
)
from .finish import centred, finish, share_floor, solve_waveforms
from .fit import NEGLIGIBLE
from .folds import Folds
from .guided import WORTH_LEAVING
from .mixture import Mixer, Mixture
from .problem import Problem, is_of_onsets, is_series, is_spectral, make_problem, widest_span
from .projecting import project
from .resolving import equally_good, resolved
from .restart import fold_path, leaves_noise, prune, series_path, solve, solve_fold
from .sampling import Sampling
from .series import free_mixture, with_still_components
from .sparse import SparseProblem, finish_sparse, fit_sparse, heard_at, median_start, solve_sparse, start_at
from .uneven import with_uneven_peaks

__all__ = [
    "NEGLIGIBLE",
    "WORTH_LEAVING",
    "Factors",
    "Folds",
    "Mixer",
    "Mixture",
    "Problem",
    "Sampling",
    "SparseProblem",
    "by_channel", "by_strength",
    "centred",
    "cost",
    "denoised",
    "descend",
    "descend_in_band",
    "equally_good",
    "finish",
    "finish_sparse",
    "fit_sparse",
    "fitted_background",
    "fold_path",
    "free_mixture",
    "from_stored",
    "heard_at",
    "is_of_onsets",
    "is_series",
    "is_spectral",
    "lag_between",
    "leaves_noise",
    "make_problem",
    "median_start",
    "parted",
    "phases",
    "project",
    "prune",
    "residual",
    "resolved",
    "search_band",
    "series_path",
    "share_floor",
    "solve",
    "solve_fold",
    "solve_sparse",
    "solve_waveforms",
    "start_at",
    "to_solution",
    "widest_span",
    "with_still_components",
    "with_uneven_peaks",
]  # fmt: skip
