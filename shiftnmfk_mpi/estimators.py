"""ShiftNMF and ShiftNMFk as scikit-learn transformers. Its "samples" are the sensors, and its "features" the times."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .api import best_fit, identify
from .data.solution import Solution
from .model import mix
from .reading.grid import FEWEST_SAMPLES
from .results import Result
from .solver import project, widest_span
from .support.errors import InputError
from .support.threads import as_the_command

_FITTED = """
    Attributes
    ----------
    components_ : (K, M) or (K, channels, M)
        The waveforms, each with a peak of one.
    weights_, delays_ : (N, K)
        Of each row that was fitted. Delays are in samples and centred on zero, and a positive one is later.
    baseline_ : (N,)
        Each row's constant floor; zero if the data show none.
    n_components_
        K.
    reconstruction_err_
        The Frobenius norm of what the fit leaves.
    """


class _ShiftTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """What follows once the waveforms are known."""

    max_delay: float | None
    boundary: str
    baseline: str
    signed: bool | None
    random_state: Any

    def _factorised(self, V: np.ndarray, settings: dict[str, Any]) -> Solution | Result:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Factorise X: (sensors, time) or (rows, channels, time), with NaN where a sample is missing."""
        V = self._checked(X, reset=True, ensure_min_samples=2, ensure_min_features=2)
        self._row_shape = V.shape[1:]
        seed = self.random_state
        seed = seed if isinstance(seed, Integral) else int(check_random_state(seed).randint(2**31 - 1))
        settings = {name: getattr(self, name) for name in ("max_delay", "boundary", "baseline", "signed")}
        if self._repeats > 1:
            settings["boundary"] = "circular"
        found = self._factorised(np.tile(V, self._repeats), settings | {"seed": seed, "layout": "rows"})
        self._waveforms = np.concatenate([found.H, found.H_margin], axis=-1)
        self.components_, self.n_components_ = found.H[..., : V.shape[-1]], len(found.H)
        self.weights_, self.delays_, self.baseline_ = found.W, found.tau, found.baseline
        left = V - self.inverse_transform(found.W, found.tau, found.baseline)
        self.reconstruction_err_ = float(np.sqrt(np.nansum(left**2)))
        return self

    def transform(self, X: Any, return_delays: bool = False) -> Any:
        """The weights (rows, K) of the known waveforms in X; or, with `return_delays`, those and the delays.

        Delays are sought within `max_delay`, or else up to twice as far as those that were fitted.
        """
        check_is_fitted(self)
        V = self._checked(X, reset=False)
        if V.shape[1:] != self._row_shape:
            raise InputError(
                f"X has rows of the shape {V.shape[1:]}: give rows of {self._row_shape}, as in `fit`"
            )
        W, tau = np.zeros((2, len(V), self.n_components_))
        if self.n_components_:
            rows = np.full((len(V), *self._waveforms.shape[1:]), np.nan)
            rows[..., : self._repeats * V.shape[-1]] = np.tile(V, self._repeats)
            reach = widest_span(2 * np.abs(self.delays_).max()) * self.delays_.any()
            reach = min(reach if self.max_delay is None else self.max_delay, rows.shape[-1] / 2)
            with as_the_command():
                W, tau = project(rows.reshape(len(V), -1), self._in_a_row, reach, bool(self.baseline_.any()))
        return (W, tau) if return_delays else W

    def inverse_transform(self, X: Any, tau: Any = None, baseline: Any = None) -> np.ndarray:
        """The rows that the weights X give with the delays `tau`, or with none, on a `baseline` or the mean one."""
        check_is_fitted(self)
        W = check_array(X, ensure_min_features=0)
        tau = np.zeros_like(W) if tau is None else check_array(tau, ensure_min_features=0)
        if not W.shape == tau.shape == (len(W), self.n_components_):
            raise InputError(
                f"the weights are {W.shape} and the delays {tau.shape}: give (rows, {self.n_components_})"
            )
        rows = np.zeros((len(W), self._in_a_row.shape[1])) + mix(W, self._in_a_row, tau)
        rows += np.reshape(self.baseline_.mean() if baseline is None else baseline, (-1, 1))
        return rows.reshape(len(W), *self._waveforms.shape[1:])[..., : self._row_shape[-1]]

    def _checked(self, X: Any, **options: Any) -> np.ndarray:
        return validate_data(
            self, X, dtype=np.float64, ensure_all_finite="allow-nan", allow_nd=True, **options
        )

    @property
    def _repeats(self) -> int:
        """Rows that are too short for the solver are repeated, which on a circle is the same model."""
        return -(-FEWEST_SAMPLES // self._row_shape[-1])

    @property
    def _in_a_row(self) -> np.ndarray:
        return self._waveforms.reshape(self.n_components_, np.prod(self._waveforms.shape[1:]))

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


class ShiftNMF(_ShiftTransformer):
    __doc__ = f"""Factorise records into a given number of delayed sources: the best of several random starts.

    Parameters
    ----------
    n_components
        The number of sources, below that of the rows.
    max_delay
        The most by which one source's delays may differ, in samples. By default it is chosen by what is held out.
    n_init
        Random starts; by default eight, or fewer for large data.
    boundary, baseline, signed
        As the flags of ``shiftnmfk run``.
    random_state
        A whole number is the seed.
    {_FITTED}"""

    def __init__(
        self, n_components: int = 1, *, max_delay: float | None = None, n_init: int | None = None,
        boundary: str = "auto", baseline: str = "auto", signed: bool | None = None, random_state: Any = None,
    ) -> None:  # fmt: skip
        self.n_components = n_components
        self.max_delay = max_delay
        self.n_init = n_init
        self.boundary = boundary
        self.baseline = baseline
        self.signed = signed
        self.random_state = random_state

    def _factorised(self, V: np.ndarray, settings: dict[str, Any]) -> Solution:
        return best_fit(V, self.n_components, settings | {"restarts": self.n_init})


class ShiftNMFk(_ShiftTransformer):
    __doc__ = f"""Count the delayed sources in records, and factorise those: `identify` as a transformer.

    Parameters
    ----------
    sources, restarts, comm
        As in `identify`.
    max_delay, boundary, baseline, signed, random_state
        As in `ShiftNMF`.
    {_FITTED}result_
        The whole `Result`. Where it supports no count, `n_components_` is 0.
    """

    def __init__(
        self, sources: Any = None, *, max_delay: float | None = None, restarts: int | None = None,
        boundary: str = "auto", baseline: str = "auto", signed: bool | None = None, random_state: Any = None,
        comm: Any = None,
    ) -> None:  # fmt: skip
        self.sources = sources
        self.max_delay = max_delay
        self.restarts = restarts
        self.boundary = boundary
        self.baseline = baseline
        self.signed = signed
        self.random_state = random_state
        self.comm = comm

    def _factorised(self, V: np.ndarray, settings: dict[str, Any]) -> Result:
        self.result_ = identify(V, sources=self.sources, restarts=self.restarts, comm=self.comm, **settings)
        return self.result_
