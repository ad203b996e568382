"""The best positions, with the delays that disagree set aside and the error bars widened to what is left."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, stdtrit

from ..medium import Rays
from ..support.levels import row_medians
from .likelihood import Likelihood, Unknowns, whitener
from .multistart import Minima, robust_minima, spread_of
from .paths import ErrorScale, own_factors, pooled, scale_log_likelihoods

# In the multistart, misses up to this share of the delays' spread count in full; three times it is wild.
TOLERANCE = 0.03
# A delay that the others predict this many standard deviations away disagrees.
DISAGREES = 4.0
# The chance that honest noise is taken for scatter beyond it.
FALSE_ALARM = 1e-3
# Real arrivals stray far more often than a Gaussian law has it, and those that stray most are never picked, so the
# misses understate them. This factor was chosen on semi-synthetic gunshots.
HEAVY_TAILS = 1.15
# Errors beyond this many times the assumed ones say that the geometry fails, not that two sources are near each other.
_WIDEST_SCATTER = 3.0


@dataclass(frozen=True)
class Delays:
    """What location starts from: `tau` (n, K) in samples, its `covariance` from the noise, where it is
    `heard` (n, K), its `spread` (n, K) over the restarts, and where those disagree on its peak.

    `of_recordings` says that they come from recordings, whose paths are never quite straight. Their errors then have
    a `scale`, which the sources tell each other unless it is given. The clocks may be off by what has the covariance
    `clock_errors` (n, n). What the site leaves open has the covariance `site_errors` (K, n, n), and fitting it has
    `spent` a share of the spare delays. Sources may be at `heights` (K,) above sensors that have none.
    """

    tau: np.ndarray
    covariance: np.ndarray
    heard: np.ndarray
    spread: np.ndarray
    contested: np.ndarray
    of_recordings: bool = False
    scale: ErrorScale | None = None
    clock_errors: np.ndarray | None = None
    site_errors: np.ndarray | None = None
    spent: float = 0.0
    heights: np.ndarray | None = None

    def left_free(self, freedom: np.ndarray) -> np.ndarray:
        """Of the sources' own degrees of `freedom`, those that still measure their errors."""
        return np.maximum(freedom, 0.0) * (1 - self.spent)

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 1e-18)).reshape(self.tau.shape)

    def of_sources(self, wanted: np.ndarray) -> "Delays":
        flat = np.arange(self.tau.size).reshape(self.tau.shape)[:, wanted].ravel()
        columns = {name: getattr(self, name)[:, wanted] for name in ("tau", "heard", "spread", "contested")}
        for name in ("site_errors", "heights"):
            columns[name] = None if (own := getattr(self, name)) is None else own[wanted]
        return replace(self, covariance=self.covariance[np.ix_(flat, flat)], **columns)


@dataclass(frozen=True)
class Fitted:
    """A likelihood and its maximum.

    Attributes
    ----------
    used : (n, K)
        The delays in the likelihood: heard, and not disagreeing.
    scatter : (K,)
        The standard deviation, in samples, that was added to each source's delays.
    others
        For each source, the points (S, dims) at which the multistart ended, best first.
    factor : (K,)
        By which each source's errors, the noise and the scatter together, were found to be larger than that.
    widening : (K,)
        By which the likelihood's are larger still, since the factor is itself unsure.
    """

    likelihood: Likelihood
    parameters: np.ndarray
    used: np.ndarray
    scatter: np.ndarray
    others: list[np.ndarray]
    factor: np.ndarray
    widening: np.ndarray | float = 1.0

    def errors(self, std: np.ndarray) -> np.ndarray:
        """(n, K): of the delays whose noise is `std`."""
        return self.factor * np.hypot(std, self.scatter)

    def misses(self, std: np.ndarray) -> np.ndarray:
        """(n, K): the delays less their prediction."""
        misses, weights = self.likelihood.misses(self.parameters), self.used / self.errors(std) ** 2
        return misses - np.average(misses, axis=0, weights=weights)

    def freedom(self) -> np.ndarray:
        """(K,): each source's delays beyond the unknowns that they fix."""
        unknowns = self.likelihood.unknowns
        return self.used.sum(axis=0) - 1 - unknowns.dims - unknowns.speeds / unknowns.sources

    def path_errors(self) -> np.ndarray:
        """(K,): how many samples real arrivals are usually off their predicted times."""
        return self.likelihood.rays.path_error(self.likelihood.slownesses(self.parameters))

    def chi2(self, delays: Delays) -> np.ndarray:
        """(K,): of each source's misses, in the errors that were assumed before any `factor`."""
        parts = [_independent_misses(self, delays, k) for k in range(len(self.scatter))]
        return np.array(
            [
                np.sum(squares / (noise + own**2))
                for (squares, noise), own in zip(parts, self.scatter, strict=True)
            ]
        )

    def resolution(self, delays: Delays) -> np.ndarray:
        """(K,): the error in samples of a usual delay, by which two places are told apart."""
        # Rough paths move two neighbours alike, so they do not make them harder to tell apart.
        usual = self.path_errors() / self.likelihood.rays.roughness
        noise = row_medians(np.where(self.used, delays.std, np.nan).T)[:, 0]
        least = delays.of_recordings * usual
        widest = np.hypot(noise, usual * _WIDEST_SCATTER)
        return np.clip(
            self.factor * np.hypot(noise, self.scatter),
            np.hypot(least, np.minimum(self.factor, 1) * noise),
            widest,
        )


def fit_positions(
    rays: Rays,
    delays: Delays,
    speeds: int,
    starts: int,
    rng: np.random.Generator,
    near: np.ndarray | None = None,
) -> Fitted:
    """Locate every source; `speeds` is as in `Unknowns`. Each has one start at its point in `near` (K, dims)."""
    minima = _search(rays, delays, speeds, starts, rng, near)
    used = delays.heard.copy()
    for k, found in enumerate(minima):
        rows = np.flatnonzero(used[:, k])
        wild = np.abs(found.residuals) > 3 * _scales(delays, k)
        # With no delay to spare, any few would agree. Then it is the geometry that is in doubt.
        if (~wild).sum() > max(rays.dims + 1 + (speeds == len(minima)), len(rows) / 2):
            used[rows[wild], k] = False
    logs = [np.log(found.slowness[0]) for found in minima[:speeds]]
    unknowns = Unknowns(len(minima), rays.dims, speeds)
    points = rays.on_their_side(np.array([found.points[0] for found in minima]))
    parameters = unknowns.joined(points, np.array(logs))
    likelihood = Likelihood(rays, unknowns, delays.tau, np.empty(0), heights=delays.heights)
    scatter = delays.of_recordings * rays.path_error(likelihood.slownesses(parameters))
    factor = np.full(len(minima), np.exp(delays.scale.mean) if delays.scale else 1.0)
    fitted = Fitted(likelihood, parameters, used, scatter, [found.points for found in minima], factor)
    fitted = _refit(fitted, delays)
    while (worst := _most_disagreeing(fitted)) is not None:
        used = fitted.used.copy()
        used[worst] = False
        fitted = _refit(replace(fitted, used=used), delays)
    return (_with_paths if delays.of_recordings else _with_scatter)(fitted, delays)


def _scales(delays: Delays, k: int) -> np.ndarray:
    heard = delays.heard[:, k]
    return np.hypot(2 * delays.std[heard, k], TOLERANCE * spread_of(delays.tau[heard, k]))


def _search(
    rays: Rays, delays: Delays, speeds: int, starts: int, rng: np.random.Generator, near: np.ndarray | None
) -> list[Minima]:
    """Each source alone; and where they share an unknown speed, again at the one that suits all best."""
    count = delays.tau.shape[1]
    heights = np.zeros(count) if delays.heights is None else delays.heights

    def each_source(slowness: float | None, starts: int) -> list[Minima]:
        return [
            robust_minima(
                                rays.to(heard).below(heights[k]), delays.tau[heard, k], _scales(delays, k), slowness,
                max(1, starts // count), rng, None if near is None else near[k],
            )
            for k, heard in enumerate(delays.heard.T)
        ]  # fmt: skip

    if speeds != 1 or count == 1:
        return each_source(rays.slowness, starts)
    own = [float(found.slowness[0]) for found in each_source(None, starts // 3)]
    shared = min(
        own, key=lambda trial: sum(found.losses[0] for found in each_source(trial, starts // (3 * count)))
    )
    return each_source(shared, starts // 3)


def _covariance(fitted: Fitted, delays: Delays) -> np.ndarray:
    covariance = delays.covariance + np.diag(np.tile(fitted.scatter**2, len(delays.tau)))
    factors = np.tile(fitted.factor, len(delays.tau))
    covariance = covariance * np.outer(factors, factors)
    if delays.clock_errors is not None:
        # The clocks were learnt from these sources. As one error for them all, the sources would count twice.
        covariance += np.kron(delays.clock_errors, np.eye(delays.tau.shape[1]))
    return covariance


def _refit(fitted: Fitted, delays: Delays) -> Fitted:
    likelihood = replace(fitted.likelihood, whiten=whitener(_covariance(fitted, delays), fitted.used))
    return replace(fitted, likelihood=likelihood, parameters=likelihood.maximise(fitted.parameters))


def with_site_errors(fitted: Fitted, delays: Delays) -> Likelihood:
    """The likelihood whose spread is the places' error. The joint fit has weighed the misses, so its peak stays."""
    likelihood, count = fitted.likelihood, len(fitted.factor)
    if delays.site_errors is None:
        return likelihood
    covariance = _covariance(replace(fitted, factor=fitted.factor * fitted.widening), delays)
    for k, own in enumerate(delays.site_errors):
        covariance[k::count, k::count] += own
    return replace(
        likelihood, tau=likelihood.times(fitted.parameters), whiten=whitener(covariance, fitted.used)
    )


def _most_disagreeing(fitted: Fitted) -> tuple[int, int] | None:
    """The delay that the others predict worst, if it stands out from the noise and from its source's others."""
    likelihood = fitted.likelihood
    basis = np.linalg.qr(likelihood.jacobian(fitted.parameters))[0]
    rows = likelihood.whiten - basis @ (basis.T @ likelihood.whiten)
    sizes = np.linalg.norm(rows, axis=0) + 1e-6 * np.linalg.norm(likelihood.whiten, axis=0) + 1e-300
    scores = np.abs(likelihood.residuals(fitted.parameters) @ rows / sizes).reshape(fitted.used.shape)
    best, worst = 1.0, None
    for k, (used, freedom) in enumerate(zip(fitted.used.T, fitted.freedom(), strict=True)):
        if freedom < 2 or used.sum() <= 2 * len(used) / 3:
            continue
        sensor = int(scores[:, k].argmax())
        # What would be left without it, by the usual update of least squares.
        column = rows[:, sensor * len(fitted.scatter) + k]
        left = likelihood.residuals(fitted.parameters)
        left = left - column * (left @ column) / (column @ column + 1e-300)
        others = (left @ rows / sizes).reshape(scores.shape)[used, k]
        typical = np.sqrt(np.mean(np.sort(others**2)[: max(2, int(0.9 * len(others)))]))
        excess = scores[sensor, k] / max(DISAGREES, typical * stdtrit(freedom - 1, 1 - FALSE_ALARM))
        if excess > best:
            best, worst = excess, (sensor, k)
    return worst


def _independent_misses(fitted: Fitted, delays: Delays, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The squares of source k's misses along the axes of their noise, and its variances."""
    used = fitted.used[:, k]
    alone = delays.of_sources(np.arange(len(fitted.scatter)) == k).covariance
    rows = whitener(np.eye(len(used)), used[:, None])
    variances, axes = np.linalg.eigh(rows @ alone @ rows.T)
    return (fitted.misses(delays.std)[:, k] @ rows.T @ axes) ** 2, np.maximum(variances, 1e-18)


def _with_paths(fitted: Fitted, delays: Delays) -> Fitted:
    """Scale the errors to the misses, however small or large those are."""
    chi2, freedom = fitted.chi2(delays), delays.left_free(fitted.freedom())
    told = scale_log_likelihoods(chi2, freedom)
    likeliest, allowed = np.transpose([
        own_factors(chi2[k], freedom[k], delays.scale or pooled(np.delete(told, k, axis=0).sum(axis=0)))
        for k in range(len(chi2))
    ])  # fmt: skip
    widened = _refit(replace(fitted, factor=HEAVY_TAILS * allowed), delays)
    return replace(widened, factor=likeliest, widening=HEAVY_TAILS * allowed / likeliest)


def _with_scatter(fitted: Fitted, delays: Delays) -> Fitted:
    """Where a source's misses exceed its noise, as wind or survey errors make them, add the difference."""
    freedom = fitted.freedom()
    tested = freedom >= 0.5
    freedom = np.maximum(freedom, 0.5)
    for _ in range(3):
        scatter = fitted.scatter.copy()
        for k in np.flatnonzero(tested).tolist():
            squares, variances = _independent_misses(fitted, delays, k)
            if scatter[k] or np.sum(squares / variances) > chdtri(freedom[k], FALSE_ALARM):
                trials = np.sqrt(squares.sum() / freedom[k]) * np.logspace(-4, 0, 200)
                chi2 = np.sum(squares / (variances + trials[:, None] ** 2), axis=1)
                scatter[k] = trials[np.abs(chi2 - freedom[k]).argmin()]
        if not scatter.any():
            return fitted
        fitted = _refit(replace(fitted, scatter=scatter), delays)
    # A scatter judged from few delays is itself unsure, as in Student's t; but a gross one would have shown.
    widening = stdtrit(np.maximum(freedom, 1.0), 0.975) / 1.96
    crossing = fitted.likelihood.rays.width * fitted.likelihood.slownesses(fitted.parameters)
    wider = np.minimum(widening * fitted.scatter, np.maximum(2 * fitted.scatter, TOLERANCE * crossing))
    widened = _refit(replace(fitted, scatter=wider), delays)
    return replace(widened, scatter=fitted.scatter)
