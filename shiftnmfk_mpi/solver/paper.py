"""The published solver (Morup, Madsen and Hansen, 2007; Iliev et al., 2018).

Each iteration updates H and W multiplicatively and takes a Newton-Raphson step on tau; every twentieth also
re-estimates the delays by cross-correlation. A step that would raise the cost is shortened.
"""

import numpy as np

from ..model import angular_frequencies, bin_weights
from ..support.fourier import irfft, rfft
from .factors import Factors, phases
from .problem import Problem

CORRELATE_EVERY = 20
# Early on, the correlation's whole lags are taken even where they fit worse, which shakes the fit loose.
FORCED_UNTIL = 400
CHECK_EVERY = 100  # Iterations.
TOLERANCE = 1e-4  # It stops when those lower the cost by less than this share.
# In samples. While H is still flat, a full Newton step would throw a delay anywhere.
LONGEST_STEP = 0.5
TINY = 1e-12


class _State:
    def __init__(self, problem: Problem, count: int, rng: np.random.Generator) -> None:
        self.length, sensors = problem.length, len(problem.data)
        self.X = rfft(problem.data)
        self.c, self.omega = bin_weights(self.length), angular_frequencies(self.length)
        self.W = rng.random((sensors, count))
        self.tau = min(self.length / 50, 3.0) * rng.standard_normal(self.W.shape)
        self.H = rng.random((count, self.length)) * 4 * np.abs(problem.data).mean() / count
        self.E, self.spectra = phases(self.tau, self.length), rfft(self.H)
        self.R = self.residual(self.W, self.E, self.spectra)
        self.exponent, self.stride = 1.0, np.ones(sensors)

    def residual(self, W: np.ndarray, E: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        return self.X - (W[:, None] @ (E * spectra))[:, 0]

    def costs(self, R: np.ndarray) -> np.ndarray:
        return (R.real**2 + R.imag**2) @ self.c

    def update_H(self) -> None:
        adjoint = self.W[:, :, None] * self.E.conj()
        heard, modelled = (
            irfft(np.sum(adjoint * Z[:, None], axis=0), self.length) for Z in (self.X, self.X - self.R)
        )
        ratio = np.clip(np.maximum(heard, TINY) / np.maximum(modelled, TINY), 1e-2, 1e2)
        cost = self.costs(self.R).sum()
        for _ in range(8):
            H = np.maximum(self.H * ratio**self.exponent, TINY)
            spectra = rfft(H)
            R = self.residual(self.W, self.E, spectra)
            if self.costs(R).sum() <= cost:
                self.H, self.spectra, self.R = H, spectra, R
                self.exponent = min(1.2 * self.exponent, 2.0)
                return
            self.exponent = max(self.exponent / 2, 1e-6)

    def update_W(self) -> None:
        arrivals = (self.E * self.spectra).conj() * self.c
        heard, modelled = ((arrivals @ Z[:, :, None])[:, :, 0].real for Z in (self.X, self.X - self.R))
        self.W = self.W * np.maximum(heard, TINY) / np.maximum(modelled, TINY)
        self.R = self.residual(self.W, self.E, self.spectra)

    def update_tau(self) -> None:
        slopes = -1j * self.omega * self.W[:, :, None] * self.E * self.spectra
        weighted = slopes.conj() * self.c
        hessian = (weighted @ slopes.transpose(0, 2, 1)).real
        hessian += np.eye(len(self.H)) * (1e-9 * np.trace(hessian, axis1=1, axis2=2) + TINY)[:, None, None]
        step = np.linalg.solve(hessian, (weighted @ self.R[:, :, None]).real)[:, :, 0]
        tau = self.tau + self.stride[:, None] * np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        better = self.adopt(self.W, tau)
        self.stride = np.where(better, np.minimum(2 * self.stride, 1.0), np.maximum(self.stride / 2, 1e-4))

    def correlate(self, k: int, max_lag: float, forced: bool) -> None:
        own = self.R + self.W[:, [k]] * self.E[:, k] * self.spectra[k]
        correlation = irfft(own * self.spectra[k].conj(), self.length)
        lags = np.fft.fftfreq(self.length, 1 / self.length)
        correlation[:, np.abs(lags) > max_lag] = -np.inf
        W, tau = self.W.copy(), self.tau.copy()
        W[:, k] = np.maximum(correlation.max(axis=1) / (self.H[k] @ self.H[k]), TINY)
        tau[:, k] = lags[correlation.argmax(axis=1)]
        self.adopt(W, tau, forced)

    def adopt(self, W: np.ndarray, tau: np.ndarray, forced: bool = False) -> np.ndarray:
        """Take new weights and delays where they fit better, or everywhere if `forced`; returns where."""
        E = phases(tau, self.length)
        R = self.residual(W, E, self.spectra)
        better = forced | (self.costs(R) <= self.costs(self.R))
        for old, new in ((self.W, W), (self.tau, tau), (self.E, E), (self.R, R)):
            old[better] = new[better]
        return better


def search(problem: Problem, count: int, rng: np.random.Generator) -> Factors:
    """One restart from uniform random W and H and small random delays."""
    state = _State(problem, count, rng)
    checked = np.inf
    for iteration in range(1, problem.settings.iterations + 1):
        state.update_H()
        state.update_tau()
        if iteration % CORRELATE_EVERY == 0:
            for k in rng.permutation(count):
                state.correlate(k, problem.max_lag, iteration <= FORCED_UNTIL)
        state.update_W()
        if problem.present is not None:
            model = state.X - state.R
            state.X = rfft(np.where(problem.present, problem.data, irfft(model, problem.length)))
            state.R = state.X - model
        if iteration % CHECK_EVERY == 0 and iteration > FORCED_UNTIL:
            cost = state.costs(state.R).sum()
            if cost > (1 - TOLERANCE) * checked:
                break
            checked = cost
    return Factors(state.W, state.H, state.tau, np.zeros(len(state.W)))
