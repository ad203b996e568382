"""The factorisation of spectrograms in plain NumPy, which the kernels are checked against and timed beside."""

import numpy as np

from shiftnmfk_mpi.solver.kernels import BLOCK
from shiftnmfk_mpi.solver.spectrograms import STEPS, first_guess, freedom_for, step_paths


def placed(rows, first, length):
    """`rows` (J, F) from the whole frame `first` on, among `length` frames."""
    found = np.zeros((length, rows.shape[1]), rows.dtype)
    low, high = np.clip([-first, length - first], 0, len(rows))
    found[low + first : high + first] = rows[low:high]
    return found


def delayed(sound, tau, frames):
    """The sound from frame `tau` on, and how that changes with tau."""
    whole = int(np.floor(tau))
    now, later = placed(sound, whole, frames), placed(sound, whole + 1, frames)
    return now + float(tau - whole) * (later - now), later - now


def advanced(values, tau, length):
    """The adjoint of `delayed`."""
    whole = int(np.floor(tau))
    now, later = placed(values, -whole, length), placed(values, -whole - 1, length)
    return now + float(tau - whole) * (later - now)


class Naive:
    """H is a list of (J, F), W is (bands, C, N), and tau is (C, N)."""

    def __init__(self, power, noise, present, components):
        start = first_guess(power, noise, present, components)
        self.power, self.noise, self.present, self.freedom = power, noise, present, freedom_for(len(power))
        self.H, self.W, self.tau = [start.sound(c) for c in range(len(components))], start.W, start.tau + 1

    def weights(self, c, n):
        return self.W[:, c, n].repeat(BLOCK)

    def parts(self, n):
        """Each component at one sensor, and its slope in tau."""
        frames = self.power.shape[1]
        return [
            [self.weights(c, n) * own for own in delayed(H, self.tau[c, n], frames)]
            for c, H in enumerate(self.H)
        ]

    def loss(self):
        total = 0.0
        for n, power in enumerate(self.power):
            model = self.noise[n] + sum(part.astype(float) for part, _ in self.parts(n))
            total += np.sum(
                (np.log(model) + (self.freedom + 1) * np.log1p(power / model / self.freedom))[self.present[n]]
            )
        return total

    def ratios(self, n, parts):
        model = self.noise[n] + sum(part for part, _ in parts)
        ratio, down = self.power[n] / model, self.present[n, :, None] / model
        return down * ratio * (self.freedom + 1) / (self.freedom + ratio), down

    def pulls(self):
        found = np.zeros((4, *self.W.shape))
        for n in range(len(self.power)):
            up, down = self.ratios(n, parts := self.parts(n))
            for c, (part, slope) in enumerate(parts):
                terms = part * up, part * down, slope * (up - down), (slope * down) ** 2
                found[:, :, c, n] = [term.sum(axis=0).reshape(-1, BLOCK).sum(axis=1) for term in terms]
        return found

    def update_sounds(self):
        sums = [np.zeros((2, *H.shape), np.float32) for H in self.H]
        for n in range(len(self.power)):
            ratios = self.ratios(n, self.parts(n))
            for c, own in enumerate(sums):
                for total, values in zip(own, ratios, strict=True):
                    total += self.weights(c, n) * advanced(values, self.tau[c, n], len(total))
        self.H = [H * up / (down + 1e-30) for H, (up, down) in zip(self.H, sums, strict=True)]

    def fit(self, rounds):
        for done in range(rounds):
            step_paths(self.W, self.tau, self.pulls(), done)
            for _ in range(STEPS):
                self.update_sounds()
        return self
