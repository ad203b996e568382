"""Finding where the strongest source left in a residual is."""

import numpy as np

from ..medium import Rays
from ..medium.frame import random_ball, unfold
from ..support.fourier import fast_length, irfft
from .band import join
from .fit import Fit
from .kernels.steering import steered_power

MOST_PAIRS = 160

# The scanned part of the unit ball: out to nine radii of the array.
BALL = 0.9
SURVIVORS, CHILDREN = 12, 24


class Steering:
    """The correlations of some pairs of sensors' residuals, ready to be steered.

    A coarse grid would step over a narrow peak. So each grid looks at correlations whose peaks are widened
    to its own spacing, and the best points go on to a finer grid.
    """

    def __init__(
        self, fit: Fit, rays: Rays, slowest: float, looseness: float, rng: np.random.Generator
    ) -> None:
        """Delays may miss the geometry by a share `looseness` of the time to cross the array."""
        band, self.looseness = fit.band, looseness
        self.rays, self.rng, self.pulse = rays, rng, band.pulse
        pairs = np.column_stack(np.triu_indices(len(fit.W), 1))
        self.pairs = np.ascontiguousarray(pairs[rng.permutation(len(pairs))[:MOST_PAIRS]])
        R = join(fit.R, band.bins)
        # Low frequencies say little of a delay, and would make all sources look like one.
        R *= np.minimum(band.omega[: band.bins] * band.pulse, 1.0)
        R /= np.linalg.norm(R, axis=1, keepdims=True) + 1e-300
        grid = fast_length(2 * band.grid)
        self.per_sample = grid / band.length
        reach = int(slowest * rays.width * self.per_sample) + 2
        window = np.arange(-reach, reach + 1) % grid
        chunks = np.array_split(self.pairs, -(-len(self.pairs) // 32))
        parts = [irfft(R[i] * R[j].conj(), grid)[:, window] for i, j in map(np.transpose, chunks)]
        self.tables = [np.ascontiguousarray(np.vstack(parts))]

    def best(self, slowness: float, spread: float, lookups: int) -> tuple[float, np.ndarray, float]:
        """The highest power, with its point and slowness, within a factor ``exp(spread)`` of `slowness`.

        The first grid takes at most `lookups` in the table.
        """
        rng, dims = self.rng, self.rays.dims
        count = int(np.clip((4 * slowness / self.pulse) ** dims, 300, lookups / len(self.pairs)))
        ball, spacing = random_ball(rng, count, dims, BALL), BALL * count ** (-1 / dims)
        slownesses = slowness * np.exp(spread * rng.uniform(-1, 1, count))
        slack = self.looseness * slowness * self.rays.width
        while True:
            blur = slowness * (2 * spacing + spread / 4)
            table = self._widened(max(blur, slack) - self.pulse)
            points = self.rays.within(unfold(ball))
            power = steered_power(table, self.pairs, self.per_sample * self.rays.times(points, slownesses))
            if blur < 0.3 * max(self.pulse, slack):
                top = power.argmax()
                return float(power[top]), points[top], float(slownesses[top])
            top = np.argsort(power)[-max(SURVIVORS, len(power) // 200) :].repeat(CHILDREN)
            jitter = random_ball(rng, len(top), dims + 1, 1.5)
            jitter[::CHILDREN] = 0.0
            ball = ball[top] + spacing * jitter[:, :dims]
            ball *= np.minimum(1, BALL / np.linalg.norm(ball, axis=1, keepdims=True))
            slownesses = slownesses[top] * np.exp(spread / 2 * jitter[:, dims])
            spacing, spread = spacing / 2, spread / 2

    def _widened(self, samples: float) -> np.ndarray:
        """The correlations with each peak widened by about `samples` to both sides."""
        level = int(np.log2(1 + max(samples, 0.0) * self.per_sample))
        while len(self.tables) <= level:
            last, step = self.tables[-1], 2 ** (len(self.tables) - 1)
            wider = last.copy()
            np.maximum(wider[:, step:], last[:, :-step], out=wider[:, step:])
            np.maximum(wider[:, :-step], last[:, step:], out=wider[:, :-step])
            self.tables.append(wider)
        return self.tables[level]
