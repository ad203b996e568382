"""Shift-NMF of spectrograms, under the Itakura-Saito loss.

    power[n, t, f] ~ noise[n, f] + sum over components c of W[c, n, band of f] * H_c[t - tau[c, n], f]

The loss has Student's heavy tails (Yoshii, Itoyama and Goto, 2016), so what only a few sensors hear stays out of H.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..support.spans import merged
from .kernels import BLOCK, bands

# The degrees of freedom of Student's law. With these, it takes a third of the sensors to raise H.
_FREEDOM_PER_SENSOR = 1 / 3
_LEAST_FREEDOM = 1.5
STEPS = 3  # Of H, after each step of the paths.
_PLAIN_ROUNDS = 2  # In the first rounds, only the overall weights change.
_FEW_BINS = 30.0  # Until a component fills more, a band's weight follows the other bands' and a delay stays.
_STRIDE_FRAMES = 0.7  # The most that a delay moves in a round.
_OVERSTEP = 2.0  # The curvature is that of unrelated bins, which overstates it.
# One frame of a band as a single item, which NumPy moves in one piece.
_BAND = np.dtype((np.void, 4 * BLOCK))


class Component(NamedTuple):
    """A sound that may be in the bins `allowed` (J, F), of which the first frame falls on frame `tau` (N,)."""

    tau: np.ndarray
    allowed: np.ndarray


@dataclass(frozen=True)
class SpectralFactors:
    """In the layout of `kernels.bands`, for records whose length is `frames`."""

    H: np.ndarray
    rows: np.ndarray
    W: np.ndarray
    tau: np.ndarray
    frames: int

    def sound(self, c: int) -> np.ndarray:
        """(J, F): H of one component, in its own frames."""
        return _by_frame(self.H[:, (self.rows[c] + 1) * BLOCK : (self.rows[c + 1] - 1) * BLOCK])

    def weights(self, c: int) -> np.ndarray:
        """(N, F)"""
        return self.W[:, c].T.repeat(BLOCK, axis=1)

    def delays(self, c: int) -> np.ndarray:
        """(N,), as in `Component`."""
        return self.tau[c] + 1

    def only(self, kept: Sequence[np.ndarray]) -> "SpectralFactors":
        """With each component silent but in the frames of its own that are `kept`."""
        flat = np.concatenate([np.zeros(0, bool), *(np.pad(own, 1) for own in kept)])
        return replace(self, H=self.H * flat.repeat(BLOCK))

    def power(
        self, n: int, components: Sequence[int] | None = None, frames: range | None = None
    ) -> np.ndarray:
        """(T, F): what some `components`, or all, give sensor n in these `frames`."""
        frames = range(self.frames) if frames is None else frames
        model = np.zeros((len(self.H), len(frames) * BLOCK), np.float32)
        chosen = np.arange(len(self.tau)) if components is None else np.array(components, int)
        bands.add_components(model, self.H, self.rows, chosen, self.W, self.tau, int(n), int(frames.start))
        return _by_frame(model)

    def mean_powers(self, n: int, frames: range) -> np.ndarray:
        """(C, F): each component's `power` over these frames."""
        found = np.zeros((len(self.tau), len(self.H) * BLOCK))
        for c in np.flatnonzero(
            (self.tau[:, n] < frames.stop) & (self.tau[:, n] + np.diff(self.rows) > frames.start)
        ):
            found[c] = self.power(n, [int(c)], frames).mean(axis=0)
        return found


def freedom_for(sensors: int) -> float:
    return max(_FREEDOM_PER_SENSOR * sensors, _LEAST_FREEDOM)


def fit_spectrograms(
    power: np.ndarray, noise: np.ndarray, present: np.ndarray, components: Sequence[Component], rounds: int
) -> SpectralFactors:
    """For `power` (N, T, F) over a `noise` (N, F) of about one, in the frames that are `present` (N, T).

    F is a multiple of `BLOCK`.
    """
    if not components:
        return first_guess(power, noise, present, components)
    # Frames that no component can reach say nothing of any, and most are such where sounds are few.
    kept, moves = _within_reach(components, math.ceil(2 * _STRIDE_FRAMES * rounds) + 2)
    rows, inside = np.arange(len(power))[:, None], np.clip(kept, 0, power.shape[1] - 1)
    packed, is_there = power[rows, inside], present[rows, inside] & (kept == inside)
    found = first_guess(
        packed,
        noise,
        is_there,
        [own._replace(tau=own.tau + move) for own, move in zip(components, moves, strict=True)],
    )
    data = _by_band(packed), _by_band(noise[:, None]), is_there
    model = *data, found.rows, found.W, found.tau, freedom_for(len(power))
    for done in range(rounds):
        step_paths(found.W, found.tau, bands.pull_on_paths(found.H, *model), done)
        bands.update_sounds(found.H, *model, STEPS)
    return replace(found, tau=found.tau - moves, frames=power.shape[1])


def _within_reach(components: Sequence[Component], spare: int) -> tuple[np.ndarray, np.ndarray]:
    """(N, J): each sensor's frames within `spare` of a component, and then -1. (C, N): how far that moves each one."""
    firsts = np.floor([own.tau for own in components]).astype(int) - spare
    lengths = np.array([len(own.allowed) + 2 * spare for own in components])
    frames = [np.concatenate(merged(map(range, own.tolist(), (own + lengths).tolist()))) for own in firsts.T]
    kept = np.full((len(frames), max(map(len, frames))), -1)
    for row, own in zip(kept, frames, strict=True):
        row[: len(own)] = own
    places = [np.searchsorted(own, first) for own, first in zip(frames, firsts.T, strict=True)]
    return kept, np.ascontiguousarray(np.transpose(places) - firsts)


def first_guess(
    power: np.ndarray, noise: np.ndarray, present: np.ndarray, components: Sequence[Component]
) -> SpectralFactors:
    """H is the geometric mean of the aligned spectrograms, in which little is left of a sound with other delays.

    W is how much louder each sensor is than that, where it is loud.
    """
    (sensors, frames, bins), count = power.shape, len(components)
    rows = np.cumsum([0, *(len(own.allowed) + 2 for own in components)])
    logs = np.log(power + noise[:, None] / 4) * present[..., None] if count else power
    H, W = np.zeros((rows[-1], bins), np.float32), np.ones((bins // BLOCK, count, sensors), np.float32)
    for c, (tau, allowed) in enumerate(components):
        shifts = np.rint(tau).astype(int)
        ends = np.clip([-shifts, frames - shifts], 0, len(allowed)).T.tolist()
        pairs = [
            (slice(low, high), (n, slice(low + shifts[n], high + shifts[n])))
            for n, (low, high) in enumerate(ends)
        ]
        mean, counts = np.zeros((len(allowed), bins), np.float32), np.zeros((len(allowed), 1), np.float32)
        for own, there in pairs:
            mean[own] += logs[there]
            counts[own, 0] += present[there]
        mean /= np.maximum(counts, 1)
        sounding = (counts > 0) & allowed
        H[rows[c] + 1 : rows[c + 1] - 1] = np.exp(mean) * sounding / 2
        loud = np.maximum(mean - np.log(noise).mean(axis=0), 0) ** 2 * sounding
        totals, usual = loud.sum(axis=1), np.einsum("jf,jf->j", loud, mean)
        for n, (own, there) in enumerate(pairs):
            louder = np.vdot(loud[own], logs[there]) - usual[own] @ present[there]
            W[:, c, n] = np.exp(louder / (totals[own] @ present[there] + 1))
    tau = np.reshape([own.tau - 1.0 for own in components], (count, sensors))
    return SpectralFactors(_by_band(H[None])[:, 0], rows, W, tau, frames)


def step_paths(W: np.ndarray, tau: np.ndarray, pulls: np.ndarray, done: int) -> None:
    """Change them in place by the `pulls` of `kernels.bands.pull_on_paths`, after `done` rounds."""
    up, down, slope, curvature = pulls.sum(axis=1)
    overall = (up + 1) / (down + 1)  # One bin's worth keeps a path on which nothing was recorded as it is.
    if done < _PLAIN_ROUNDS:
        W *= overall
        return
    W *= (pulls[0] + _FEW_BINS * overall) / (pulls[1] + _FEW_BINS)
    step = np.clip(_OVERSTEP * slope / (curvature + _FEW_BINS), -_STRIDE_FRAMES, _STRIDE_FRAMES)
    tau += step - np.median(step, axis=1, keepdims=True)


def _by_band(values: np.ndarray) -> np.ndarray:
    """(bands, N, T * BLOCK) from (N, T, F)."""
    count, frames, bins = values.shape
    parts = np.ascontiguousarray(values, np.float32).view(_BAND).transpose(2, 0, 1)
    return np.ascontiguousarray(parts).view(np.float32).reshape(bins // BLOCK, count, frames * BLOCK)


def _by_frame(values: np.ndarray) -> np.ndarray:
    """(T, F) from (bands, T * BLOCK)."""
    by_frame = np.ascontiguousarray(values.view(_BAND).T).view(np.float32)
    return by_frame.reshape(values.shape[1] // BLOCK, len(values) * BLOCK)
