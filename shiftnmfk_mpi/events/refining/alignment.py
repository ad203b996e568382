"""The delays of one sound between the sensors, from correlations of its waveforms. Times are in frames.

Each sensor is correlated with the beam of the others. The envelope of that correlation gives the delay whatever the
polarity. The phase then gives it more finely, but only where the envelope is sharp enough to tell which peak is meant.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ...features.spectrograms import OVERLAP, baseband
from ...support.peaks import parabola_peak
from .sounds import Sounds

# A spectrum is flattened down to this share of its peak. Weaker bins are bent more by echoes and by the sensors.
_WHITENED = 0.2
# Bins are weighed by how far they stand above the noise at this quantile of the sensors.
_CLEARER = 2 / 3
# A steady sound is taken for part of the noise, so each bin of its band counts as at least this far above that.
_STEADY = 0.05
# A sound fades out from this share before its end to as much after.
_FADE = 0.25
_REFERENCE_SENSORS = 3  # The best of these is the first beam.
_BEAM_RENEWALS = 2
# A sensor is coherent if it beats an unrelated waveform with the same envelope and spectrum, at the best of the lags.
_COHERENT_LOG_ODDS = 8.0
_FEWEST_LAGS = 8.0  # The price of choosing a lag is at least that of choosing among these.
# A lone pulse is much like any other, yet times well if it keeps its shape. So a sound counts as at least this many
# samples.
_PULSE_SAMPLES = 8.0
# A tonal sound correlates again a beat or a note later, and any sound with its echo. The odds of each such peak are
# this power of its height, so one with 85% of the highest has a chance of a sixth.
_RIVALRY = 10
_MOST_INDEPENDENT_SAMPLES = 25.0  # Close echoes bend the peak, however long the sound is.
# What a sensor lacks of this share of its power is noise and late echoes, which average out.
_DIFFUSE_SHARE = 0.3
# The phases are used if they agree, up to their sign, and the envelope is sharp enough to choose the cycle.
_PHASE_AGREEMENT = 0.7
_ENVELOPE_RADIANS = 0.6


class Alignment(NamedTuple):
    """How `late` (N,) a sound is on each sensor's given arrival, up to a constant, and the `std` of that.

    Both are NaN where a sensor is not coherent. `coherence` is the sum of the shares of their power that
    the others have in common. The `beam` is the sound as the aligned sensors have it together, and its
    `purity` is the share that the clearer sensors have in common.
    """

    late: np.ndarray
    std: np.ndarray
    coherence: float
    beam: np.ndarray
    purity: float


class Waveforms:
    """Those of one of the `sounds` from `start` after its arrivals on, whitened and freed of the others.

    They are taken from so `early` up to their `end`, in some `bins`. `energy` (N,) is the sum over the frames of its
    mean square at each sensor, in the recordings' units, or NaN where it is faint.
    """

    def __init__(
        self, sounds: Sounds, e: int, wave: str, start: float, early: float, end: float, bins: range
    ) -> None:
        heard, self._first, self._end, self._arrivals = sounds.heard, -early, end, sounds.arrivals[e] + start
        at, shares = sounds.around(e, start - early - OVERLAP / 2, start + (1 + _FADE) * end + OVERLAP / 2)
        shares[..., : bins.start] = shares[..., bins.stop :] = 0
        spectra, rows = np.zeros(shares.shape, np.complex64), np.arange(len(at))[:, None]
        for n, own in enumerate(at):
            if (channel := heard.channel(n, wave)) is not None:
                spectra[n] = channel[np.clip(own, 0, heard.frames - 1)] * shares[n]
        total = np.einsum("njf,njf->nf", heard.power[rows, np.clip(at, 0, heard.frames - 1)], shares)
        noise = shares.sum(axis=1) * heard.noise
        above = uniform_filter1d((total - noise) / heard.noise / at.shape[1], 3)
        above = np.maximum(
            np.quantile(above[total.any(axis=1) | (not total.any())], _CLEARER, axis=0), _STEADY
        )
        band = above >= min(1, above.max() / 2)
        self.energy = np.where(total @ band > 2 * noise @ band, (total - noise) @ band * heard.unit, np.nan)
        own = uniform_filter1d(np.mean(spectra.real**2 + spectra.imag**2, axis=1), 3).clip(0)
        floors = _WHITENED * np.max(own * band, axis=1, keepdims=True) + 1e-20
        spectra *= np.sqrt(above / (1 + above) / (own + floors))[:, None]
        size, first_bin = 2 * heard.framing.width, heard.framing.bins.start
        self._signals, self._zeros = baseband(spectra, first_bin, at[:, 0], size), at[:, 0]
        self._rate, self._carrier = size / OVERLAP, 2 * np.pi * first_bin / OVERLAP

    def aligned(self, reach: float, longest: float) -> Alignment:
        """Each sensor is sought within `reach` of its arrival, on at most the `longest` part of the sound."""
        end = min(self._end, longest)
        length = int(((1 + _FADE) * end - self._first + OVERLAP) * self._rate)
        signals = self._signals[:, :length]
        since = (self._zeros - self._arrivals)[:, None] + np.arange(signals.shape[1]) / self._rate
        rise, fall = 2 - 2 * since / self._first, (1 + _FADE - since / end) / (2 * _FADE)
        size = fft.next_fast_len(length + int(2 * reach * self._rate) + 8)
        spectra = fft.fft(signals * np.clip(np.minimum(rise, fall), 0, 1).astype(np.float32), size)
        # In radians to a frame. The baseband's frequencies are all positive, but for the leakage of the lowest.
        omega = 2 * np.pi * self._rate * ((np.arange(size) / size + 0.25) % 1 - 0.25)
        spectra *= _phasors(self._arrivals - self._zeros + self._first - 1, omega)
        spectra *= np.exp(1j * self._carrier * self._arrivals).astype(np.complex64)[:, None]
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + np.float32(1e-30)
        return align(spectra, omega, self._carrier, self._rate, reach)


def align(spectra: np.ndarray, omega: np.ndarray, carrier: float, rate: float, reach: float) -> Alignment:
    """For `spectra` (N, S) of unit norm, sampled at `rate`, at the angular frequencies `omega` above a `carrier`."""
    late, astray, moved, others = _on_beam(spectra, omega, rate, reach)
    likeness = np.einsum("ns,ns->n", moved, others.conj())
    weights = np.abs(moved * others.conj()) + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    middle = weights @ omega
    spread = np.sqrt(np.maximum(weights @ omega**2 - middle**2, 1e-12))
    shared = np.clip(np.abs(likeness) ** 2, 1e-12, 0.999)
    samples = np.maximum(_independent_samples(moved, others) - 1, _PULSE_SAMPLES)
    is_coherent = -samples * np.log1p(-shared) > _COHERENT_LOG_ODDS + np.log(
        np.maximum(reach * spread, _FEWEST_LAGS)
    )
    phase_std = np.sqrt(
        (1 - shared)
        / 2
        * (1 / (samples * shared) + 1 / (_MOST_INDEPENDENT_SAMPLES * np.maximum(shared, _DIFFUSE_SHARE)))
    )
    std = np.hypot(phase_std / spread, astray)
    phases = np.angle(likeness) + carrier * late
    middle = carrier + middle
    # Twice the phase is the same for either polarity.
    together = np.exp(2j * phases) @ (is_coherent * shared) / (shared @ is_coherent + 1e-30)
    if abs(together) > _PHASE_AGREEMENT:
        is_sharp = std * middle < _ENVELOPE_RADIANS
        late = late - is_sharp * np.angle(np.exp(2j * phases) / together) / 2 / middle
        std = np.where(is_sharp, phase_std / middle, std)
    beam = fft.ifft(likeness.conj() @ moved)
    late, std = (np.where(is_coherent, own, np.nan) for own in (late, std))
    return Alignment(late, std, float(shared @ is_coherent), beam, float(np.quantile(shared, _CLEARER)))


def _on_beam(spectra: np.ndarray, omega: np.ndarray, rate: float, reach: float) -> tuple[np.ndarray, ...]:
    """Each sensor's lag and how far rival peaks may put that; its spectrum moved by it; and the beam of the others."""
    lags = np.arange(-(most := min(int(reach * rate) + 2, len(omega) // 2 - 1)), most + 1)

    def correlations(others: np.ndarray) -> np.ndarray:
        return np.abs(fft.ifft(spectra * others.conj(), norm="forward", overwrite_x=True)[..., lags])

    likest = np.argsort(-np.abs(spectra @ spectra.conj().T).sum(axis=1), kind="stable")[:_REFERENCE_SENSORS]
    envelopes = correlations(spectra[likest, None])
    best = int(np.sum(envelopes.max(axis=2) ** 2, axis=1).argmax())
    others, envelopes = np.tile(spectra[likest[best]], (len(spectra), 1)), envelopes[best]
    for done in range(_BEAM_RENEWALS + 1):
        peaks, astray = _peaks(envelopes)
        moved = spectra * _phasors(late := (peaks - most) / rate, omega)
        if done < _BEAM_RENEWALS:
            likeness = np.einsum("ns,ns->n", moved, others.conj())
            # The reference correlates perfectly with itself, which says nothing of its worth.
            weights = np.minimum(np.abs(likeness), np.sort(np.abs(likeness))[-2])
            parts = moved * (weights * likeness.conj() / (np.abs(likeness) + 1e-30))[:, None]
            # The beam is moved to the usual lag, which keeps the search centred on the arrivals.
            others = (parts.sum(axis=0) - parts) * _phasors(
                -np.median(late[weights >= np.median(weights)]), omega
            )
            others /= np.linalg.norm(others, axis=1, keepdims=True) + np.float32(1e-30)
            envelopes = correlations(others)
    return late, astray / rate, moved, others


def _phasors(late: np.ndarray | np.floating, omega: np.ndarray) -> np.ndarray:
    turns = np.outer(late, omega).astype(np.float32)
    return np.cos(turns) + 1j * np.sin(turns)


def _peaks(envelopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(N,) twice: each row's highest peak, between its samples; and how far its rivals may well put it, RMS."""
    inner, rows = envelopes[:, 1:-1], np.arange(len(envelopes))
    heights = np.pad(inner * ((inner > envelopes[:, :-2]) & (inner >= envelopes[:, 2:])), [(0, 0), (1, 1)])
    at = np.clip(heights.argmax(axis=1), 1, heights.shape[1] - 2)
    before, here, after = (envelopes[rows, at + step] for step in (-1, 0, 1))
    past = parabola_peak(before, here, after) * (heights[rows, at] > 0)
    # A correlation that still rises at an end has a peak beyond it.
    heights[:, [0, -1]] = envelopes[:, [0, -1]] * (envelopes[:, [0, -1]] >= envelopes[:, [1, -2]])
    odds = (heights / (heights.max(axis=1, keepdims=True) + 1e-30)) ** _RIVALRY
    squares = np.einsum("ns,ns->n", odds, (np.arange(heights.shape[1]) - at[:, None]) ** 2)
    return at + past, np.sqrt(squares / (odds.sum(axis=1) + 1e-30))


def _independent_samples(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(N,): one over the mean square correlation of unrelated signals with these spectra (N, S) and their envelopes."""
    by_frequency, by_time = (
        np.einsum("ns,ns->n", np.abs(a) ** 2, np.abs(b) ** 2)
        for a, b in ((one, other), (fft.ifft(one, norm="ortho"), fft.ifft(other, norm="ortho")))
    )
    return np.maximum(1 / (by_frequency * by_time * one.shape[1] + 1e-12), 1.0)
