"""An amplitude law as a second source of knowledge of the positions, and the strengths that it gives."""

from dataclasses import replace

import numpy as np

from .fitting import Fitted
from .likelihood import Amplitudes, Likelihood, whitener


def with_amplitudes(
    fitted: Fitted, W: np.ndarray, W_error: np.ndarray, exponent: float | None
) -> tuple[Fitted, float]:
    """Add ``W ~ r ** -exponent`` to the likelihood; None fits the exponent. Also returns the law's scatter.

    Sensor gains and a law that does not hold show as misses in log W at the positions from the delays. Their
    size is added to the weights' noise, so the weights move the sources only as far as they deserve to.
    """
    used, likelihood = fitted.used, fitted.likelihood
    sensors, count = used.shape
    log_W = np.log(np.where(used, W, 1.0))
    log_r = np.log(likelihood.rays.frame.distances(likelihood.points(fitted.parameters)).T)
    noise = np.diag(np.where(used, W_error, 0.0).ravel() ** 2 + 1e-12)
    same_sensor = np.kron(np.eye(sensors), np.ones((count, count)))
    rows = whitener(np.eye(used.size), used)
    slope, level = rows @ log_r.ravel(), rows @ log_W.ravel()
    start = -(slope @ level) / (slope @ slope + 1e-12) if exponent is None else exponent
    misses = level + start * slope

    def deviance(extra: np.ndarray) -> float:
        covariance = rows @ (noise + extra) @ rows.T
        return float(np.linalg.slogdet(covariance)[1] + misses @ np.linalg.solve(covariance, misses))

    sizes = np.mean(misses**2) * np.array([1e-3, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 2.0])
    extra = min(
        (gain * same_sensor + own * np.eye(used.size) for gain in sizes for own in sizes), key=deviance
    )
    likelihood = replace(likelihood, amplitudes=Amplitudes(log_W, whitener(noise + extra, used), exponent))
    parameters = likelihood.maximise(np.append(fitted.parameters, [start] if exponent is None else []))
    return replace(fitted, likelihood=likelihood, parameters=parameters), float(np.sqrt(extra[0, 0]))


def strengths(likelihood: Likelihood, parameters: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(K,): each source's weight at one of the user's units of distance, averaged with `weights` (n, K)."""
    assert likelihood.amplitudes is not None
    distances = (
        likelihood.rays.frame.radius * likelihood.rays.frame.distances(likelihood.points(parameters)).T
    )
    logs = likelihood.amplitudes.log_W + likelihood.exponent(parameters) * np.log(distances)
    return np.exp(np.average(logs, axis=0, weights=weights))
