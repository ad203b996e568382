"""Spectra as mixtures of components that may shift and change their width, fitted by alternating least squares.

    data[n] = background[n] + sum_k W[n, k] * blurred(H[k], blur[n, k])[m - tau[n, k]]

Only the recorded samples count, so the ends of a spectrum are not neighbours once the problem has a margin.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model import angular_frequencies, bin_weights
from ..spectra.background import Backgrounds
from ..support.fourier import irfft, rfft
from ..support.levels import bridge_gaps
from .band import search_band
from .factors import Factors, phases
from .kernels import moves
from .problem import Problem

# A blur fades the frequencies by this power of theirs: 2 would be a Gaussian's and 1 a Lorentzian's, and real lines
# lie between. The fading levels off at the second number, where peaks have ended: beyond, it would only reshape noise.
_LINE_SHAPE, _MOST_FADING = 1.5, 5.0
# The most that one step changes.
_SHIFT_STRIDE = 0.5  # In pulse widths.
_BLUR_STRIDE = 0.15
# Where a component is absent its blur is about this much, which widens a usual peak by a third.
_USUAL_BLUR = 0.3
# A fit ends once three steps each take less than this share of what one more component takes off noise.
_CONVERGED = 0.03
_MOST_STEPS = 25
_EXACT_FACTOR = 10  # An exact fit goes on this much further, and so does one that has no shifts or is small.
_SMALL_FIT_VALUES = 10_000
_SWEEPS = 12
_DAMPING = 1e-3  # Of a step of the shapes, where few spectra were recorded.
_SAMPLES_PER_PULSE = 2.2  # The fewest at which the curvature is taken.
# Measured spectra differ by this share at least. Beside less, the faults of the arithmetic would look like components.
_LEAST_VARIATION = 3e-3
# A fit starts with amounts of unit length.
_MOST_GROWTH = 10.0  # Their factor in one step.
_NO_AMOUNT = 1e-12  # A component whose squares sum to less has vanished.


@dataclass(frozen=True)
class Mixture:
    """Amounts `W`, shifts `tau` in samples and `blur`, each (n, K), and shapes `H` (K, length).

    Where single peaks are free, `uneven` (n, M) is what they add to the model. Components that are `still`
    (K,) keep their shifts of zero.
    """

    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    blur: np.ndarray
    uneven: np.ndarray | None = None
    still: np.ndarray | None = None

    @classmethod
    def of(cls, factors: Factors, blur: np.ndarray | None = None) -> "Mixture":
        return cls(factors.W, factors.H, factors.tau, 0 * factors.tau if blur is None else blur)

    def of_components(self, which: np.ndarray) -> "Mixture":
        still = None if self.still is None else self.still[which]
        return Mixture(
            self.W[:, which], self.H[which], self.tau[:, which], self.blur[:, which], self.uneven, still
        )

    @property
    def factors(self) -> Factors:
        return Factors(self.W, self.H, self.tau, np.zeros(len(self.W)))

    def with_factors(self, factors: Factors) -> "Mixture":
        return replace(self, W=factors.W, H=factors.H, tau=factors.tau)


class Mixer:
    """What all the fits of one `problem` share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.samples, self.pulse = problem, problem.samples, search_band(problem).pulse
        self.shifts, self.widens = bool(problem.bound > 0), problem.settings.widths == "free"
        omega = angular_frequencies(problem.length)
        self._fading = _MOST_FADING * np.tanh((omega * self.pulse) ** _LINE_SHAPE / _MOST_FADING)
        # A shape's spectrum times these is its derivative by a shift and by a blur, where those are free.
        slopes = ((-1j * omega, self.shifts), (-self._fading, self.widens))
        self.slopes = np.array([slope for slope, is_free in slopes if is_free])
        steps = (4, 2, 1) if len(self.slopes) else (1,)
        self._step = next(
            n for n in steps if n == 1 or (not problem.length % n and n * _SAMPLES_PER_PULSE <= self.pulse)
        )
        weights = (problem.precision * problem.mask)[:, : self.samples]
        self.weights = weights / weights.max()
        self._clipped = None if problem.clipped is None else problem.clipped[:, : self.samples]
        self._last_paths: tuple[tuple, np.ndarray] = (), np.zeros(0)
        self._last_left: tuple[Mixture | None, np.ndarray] | None = None

    @cached_property
    def _backgrounds(self) -> Backgrounds | None:
        if self.problem.backgrounds is not None:
            return Backgrounds.under(self.problem.backgrounds.basis[:, : self.samples], self.weights)
        is_free = self.problem.fits_baseline
        return Backgrounds.under(np.ones((1, self.samples)), self.weights) if is_free else None

    @cached_property
    def _coarse_backgrounds(self) -> Backgrounds | None:
        whole, step = self._backgrounds, self._step
        return whole and Backgrounds.under(whole.basis[:, ::step], step * self.weights[:, ::step])

    def freedom(self, count: int, samples: int | None = None) -> float:
        """How many of the recorded `samples` a fit of `count` components leaves free."""
        spectra, under = len(self.weights), 0 if self._backgrounds is None else len(self._backgrounds.basis)
        points = (samples or np.count_nonzero(self.weights)) / spectra - under
        return max((spectra - count) * (points - count * (1 + self.shifts + self.widens)), 1.0)

    def is_cheap(self, count: int) -> bool:
        """Whether a step with `count` components costs next to nothing."""
        return (
            not (self.shifts or self.widens)
            or len(self.weights) * count * self.problem.length < _SMALL_FIT_VALUES
        )

    def variation(self) -> float:
        """The sum of squares by which the spectra differ from their mean, or would if they were measured."""
        left, scale = self.residual(None), self.problem.scale[:, None] / self.problem.scale.max()
        apart = left - np.mean(left * scale, axis=0) / scale
        return float(max(np.sum(apart**2 * (self.weights > 0)), _LEAST_VARIATION**2 * np.sum(left**2)))

    def _gains(self, blur: np.ndarray) -> np.ndarray:
        """(n, K, bins). They are one at the frequency zero, so a blur keeps a peak's area."""
        return np.exp(-blur[..., None] * self._fading)

    def paths(self, mixture: Mixture) -> np.ndarray:
        """(n, K, bins): what the shifts and blurs multiply each shape's spectrum by."""
        key = mixture.tau.shape, mixture.tau.tobytes(), mixture.blur.tobytes()
        if key != self._last_paths[0]:
            paths = phases(mixture.tau, self.problem.length)
            self._last_paths = key, paths * self._gains(mixture.blur) if mixture.blur.any() else paths
        return self._last_paths[1]

    def curves(self, spectra: np.ndarray) -> np.ndarray:
        curves = irfft(spectra.reshape(-1, spectra.shape[-1]), self.problem.length)
        return curves[:, : self.samples].reshape(*spectra.shape[:-1], -1)

    def shapes(self, mixture: Mixture) -> np.ndarray:
        """(n, K, M): each component as it is in each spectrum, at an amount of one."""
        return self.curves(self.paths(mixture) * rfft(mixture.H))

    def model(self, mixture: Mixture) -> np.ndarray:
        """(n, M), without the backgrounds."""
        if not (mixture.tau.any() or mixture.blur.any()):
            even = mixture.W @ mixture.H[:, : self.samples]
        else:
            even = self.curves((mixture.W[:, None] @ (self.paths(mixture) * rfft(mixture.H)))[:, 0])
        return even if mixture.uneven is None else even + mixture.uneven

    def unexplained(self, mixture: Mixture | None) -> np.ndarray:
        """(n, M): the data less the model and the backgrounds that suit it."""
        if self._last_left is None or self._last_left[0] is not mixture:
            left = self.problem.data[:, : self.samples] - (self.model(mixture) if mixture else 0.0)
            self._last_left = (
                mixture,
                left if self._backgrounds is None else left - self._backgrounds.of(left),
            )
        return self._last_left[1]

    def residual(self, mixture: Mixture | None) -> np.ndarray:
        """(n, M), weighted, and zero where nothing was recorded."""
        left = self.unexplained(mixture)
        return np.sqrt(self._counted(left)) * left

    def _counted(self, left: np.ndarray) -> np.ndarray:
        """The weights, with the clipped samples at which the model has `left` some: those are lower bounds."""
        return self.weights if self._clipped is None else np.where(self._clipped, left > 0, self.weights)

    def _weighted_left(self, mixture: Mixture) -> np.ndarray:
        left = self.unexplained(mixture)
        return self._counted(left) * left

    def cost(self, mixture: Mixture | None) -> float:
        return float(np.sum(self.residual(mixture) ** 2))

    def leading_patterns(self, count: int) -> Mixture:
        """The singular vectors of the spectra less their backgrounds. With no moves, they are the one minimum."""
        left = self.unexplained(None)
        amounts = np.linalg.eigh(left @ left.T)[1][:, : -count - 1 : -1]
        amounts *= np.where(amounts.sum(axis=0) < 0, -1, 1)
        shapes = np.pad(amounts.T @ left, [(0, 0), (0, self.problem.margin)], constant_values=np.nan)
        return Mixture(amounts, bridge_gaps(shapes), 0 * amounts, 0 * amounts)

    def fitted(
        self, start: Mixture, positive: bool = False, exact: bool = False, keeps_shapes: bool = False
    ) -> Mixture:
        """The minimum nearest to `start`, with amounts and shapes that are `positive` or may have either sign."""
        sizes = np.linalg.norm(start.W, axis=0) + 1e-100
        start = replace(start, W=start.W / sizes, H=start.H * sizes[:, None])
        best = before = (
            replace(start, H=np.maximum(start.H, 0), W=np.maximum(start.W, 0)) if positive else start
        )
        cost, stride, push, quiet = self.cost(best), 1.0, 0.0, 0
        # A fold's fit that went on would only grow where nothing but hidden samples could have held it.
        is_cheap = self.problem.hidden is None and self.is_cheap(len(start.H))
        care = _EXACT_FACTOR if exact or is_cheap else 1
        for _ in range(care * _MOST_STEPS):
            own = self._stepped(best, cost, stride, positive)
            # Components that are much alike leave a long, flat valley, so each step goes on as the last one went.
            trial = self._held(_onward(own, before, push), positive)
            if not keeps_shapes:
                # A shape has its usual width.
                usual = np.average(trial.blur, 0, trial.W**2 + 1e-300)
                trial = self.with_shapes(replace(trial, blur=trial.blur - usual), positive)
            if (gain := cost - self.cost(trial)) > 0:
                best, before, cost, push = trial, own, cost - gain, min(0.4 + 0.6 * push, 0.9)
                stride = min(2 * stride, 1.0)
            elif push:
                push = 0.0
                continue
            else:
                stride /= 4
            quiet = quiet + 1 if care * gain < _CONVERGED * cost / len(self.weights) else 0
            if quiet > 2:
                break
        return best

    def _stepped(self, mixture: Mixture, cost: float, stride: float, positive: bool) -> Mixture:
        """After one step of Gauss and Newton in each spectrum's amounts, shifts and blurs."""
        W, count = mixture.W, len(mixture.H)
        (normal, wanted), noise = self._equations(mixture), cost / self.freedom(count) * self.pulse
        # Where a component is faint, its shift and blur stay near its usual ones.
        spread = np.sqrt(np.average(mixture.tau**2, 0, W**2 + 1e-300)) + self.pulse
        if mixture.still is not None:
            spread[mixture.still] *= 1e-6
        free = [(mixture.tau, spread)] if self.shifts else []
        if self.widens:
            free.append((mixture.blur, np.full_like(spread, _USUAL_BLUR)))
        pull = np.concatenate([0 * spread, *(noise / size**2 for _, size in free)])
        wanted -= pull * np.hstack([W, *(values for values, _ in free)])
        diagonal = np.einsum("nii->ni", normal)
        # A shape that has vanished would let its amounts grow without end.
        diagonal[:, :count] += noise / (_MOST_GROWTH * np.abs(W).max(axis=0) + _NO_AMOUNT) ** 2
        diagonal += pull + 1e-10 * np.abs(diagonal) + 1e-200
        step = _solved(normal, wanted, W[:, : count * positive])
        step, limit = stride * step, _SHIFT_STRIDE * self.pulse
        return Mixture(
            W + step[:, :count], mixture.H,
            mixture.tau + (np.clip(step[:, count : 2 * count], -limit, limit) if self.shifts else 0),
            mixture.blur + (np.clip(step[:, -count:], -_BLUR_STRIDE, _BLUR_STRIDE) if self.widens else 0),
            mixture.uneven, mixture.still,
        )  # fmt: skip

    def _equations(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """Each spectrum's normal equations, in its amounts and then in its shifts and blurs where those are free."""
        left, length = self._weighted_left(mixture), self.problem.length
        if not len(self.slopes):
            H = mixture.H[:, : self.samples]
            return self._products(H[None]), left @ H.T
        shapes = self.paths(mixture) * rfft(mixture.H)
        left = rfft(np.pad(left, [(0, 0), (0, self.problem.margin)])).conj() * (bin_weights(length) / length)
        factors = np.vstack([np.ones_like(self._fading), self.slopes])
        sizes = np.stack([np.ones_like(mixture.W), *[mixture.W] * len(self.slopes)], axis=1)
        wanted = sizes * ((shapes * left[:, None]) @ factors.T).real.transpose(0, 2, 1)
        # The curvature need not be exact, so broad peaks are taken at only some of their samples.
        grid, sizes = length // self._step, sizes.reshape(len(left), -1) / self._step
        slopes = shapes[:, None, :, : grid // 2 + 1] * factors[:, None, : grid // 2 + 1]
        curves = irfft(slopes.reshape(sizes.size, -1), grid)[:, : -(-self.samples // self._step)]
        products = self._products(curves.reshape(*sizes.shape, -1))
        return products * sizes[:, None] * sizes[..., None], wanted.reshape(sizes.shape)

    def _products(self, curves: np.ndarray) -> np.ndarray:
        """(n, c, c) of `curves` (n, c, m) less their backgrounds. They are known at every `_step` samples."""
        weighted = curves * (self._step * self.weights[:, None, :: self._step])
        products = weighted @ curves.transpose(0, 2, 1)
        if under := self._coarse_backgrounds:
            shared = weighted @ under.basis.T
            products -= shared @ under.inverses @ shared.transpose(0, 2, 1)
        return products

    def _held(self, mixture: Mixture, positive: bool) -> Mixture:
        W = np.maximum(mixture.W, 0) if positive else mixture.W
        tau = np.clip(mixture.tau, -2 * self.problem.max_lag, 2 * self.problem.max_lag)
        if self.shifts:
            moves.hold(np.ascontiguousarray(W), tau, self.problem.bound)
        return replace(mixture, W=W, tau=tau if mixture.still is None else tau * ~mixture.still)

    def with_shapes(self, mixture: Mixture, positive: bool) -> Mixture:
        """With the shapes that fit best if the model stands in for what was not recorded."""
        length, H = self.problem.length, mixture.H
        left = np.zeros_like(self.problem.data)
        left[:, : self.samples] = self._weighted_left(mixture)
        if not (mixture.tau.any() or mixture.blur.any()):
            W = mixture.W
            weights = np.pad(self._counted(left[:, : self.samples]), [(0, 0), (0, self.problem.margin)])
            normal = (weights.T @ (W[:, :, None] * W[:, None]).reshape(len(W), -1)).reshape(
                length, len(H), -1
            )
            normal += np.diag(_DAMPING * np.sum(W**2, axis=0) + _NO_AMOUNT)
            H = H + _solved(normal, left.T @ mixture.W, H[: len(H) * positive].T).T
            return replace(mixture, H=np.maximum(H, 0) if positive else H)
        paths = (mixture.W[..., None] * self.paths(mixture)).transpose(2, 1, 0)
        normal = paths.conj() @ paths.transpose(0, 2, 1)
        wanted = np.einsum("fkn,nf->fk", paths.conj(), rfft(left))
        largest = np.einsum("fkk->fk", normal).real.max(axis=0) + _NO_AMOUNT
        if not positive:
            step = np.linalg.solve(normal + 1e-7 * np.diag(largest), wanted[..., None])[..., 0]
            return replace(mixture, H=H + irfft(step.T, length))
        H = H.copy()
        for k in list(range(len(H))) * min(len(H) ** 2, _SWEEPS):
            change = np.maximum(irfft(wanted.T[[k]], length) / largest[k], -H[k])
            H[k] += change[0]
            wanted -= normal[:, :, k] * rfft(change).T
        return replace(mixture, H=H)

    def unblurred(self, mixture: Mixture) -> tuple[Problem, Factors]:
        """Data whose peaks keep their width and move evenly, and their factors. They leave the same residual."""
        problem, plain = self.problem, replace(mixture, blur=0 * mixture.blur, uneven=None)
        model, data = self.model(mixture), problem.data.copy()
        left = data[:, : self.samples] - model
        offset = np.average(left, 1, self.weights) * problem.fits_baseline
        data[:, : self.samples] = left + self.model(plain)
        factors = Factors(mixture.W, mixture.H, mixture.tau, offset)
        is_plain = mixture.uneven is None and not mixture.blur.any()
        return problem if is_plain else replace(problem, data=data), factors


def _solved(normal: np.ndarray, wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The steps (R, c) of R normal equations. The first unknowns have these `values` (R, k), and stop at zero."""
    steps, first = np.linalg.solve(normal, wanted[..., None])[..., 0], np.arange(values.shape[1])
    is_held = np.zeros(values.shape, bool)
    for _ in range(2 * len(first)):
        # One that is held stays just below zero for as long as it pulls that way.
        is_below = values + steps[:, first] < 0
        if not len(rows := np.flatnonzero((is_below != is_held).any(axis=1))):
            break
        own, pulled, is_held = normal[rows], wanted[rows], is_below
        stiff = 1e6 * own[:, first, first] * is_held[rows]
        own[:, first, first] += stiff
        pulled[:, first] -= stiff * values[rows]
        steps[rows] = np.linalg.solve(own, pulled[..., None])[..., 0]
    return steps


def _onward(now: Mixture, before: Mixture, push: float) -> Mixture:
    W, tau, blur = (
        getattr(now, name) + push * (getattr(now, name) - getattr(before, name))
        for name in ("W", "tau", "blur")
    )
    return replace(now, W=W, tau=tau, blur=blur)
