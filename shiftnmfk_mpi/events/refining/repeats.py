"""How like each sound is to the ones before it. An echo has the waveform of what it repeats."""

import numpy as np
from scipy import fft

from ...medium import Array

# Sounds come in bouts, so another source is taken to sound at least once in this many times that a wave takes to cross
# the array, or in this many pulse widths if that is longer.
_BOUT_CROSSINGS = 4.0
_BOUT_WIDTHS = 160.0
# An echo comes within this many of those bouts.
_ECHO_BOUTS = 2.5
# Echoes and noise in two beams hide what they have in common, unless the product of their purities passes this.
_PURE = 0.3
# What their spectra and durations could at most share then counts, up to this much, which says nothing either way.
_NEUTRAL = 0.5


def bout_length(array: Array) -> float:
    return max(_BOUT_CROSSINGS * array.crossing, _BOUT_WIDTHS * array.pulse_width)


def longest_lag(array: Array) -> float:
    """How many samples late an echo can be."""
    return _ECHO_BOUTS * bout_length(array)


def likeness(
    beams: list[np.ndarray],
    purities: np.ndarray,
    covered: np.ndarray,
    may_repeat: np.ndarray,
    is_in_time: np.ndarray,
    length: int,
) -> tuple[np.ndarray, np.ndarray]:
    """(E,) twice: the highest share of its power that each beam has in common with one that it `may_repeat` (E, E), and
    which that is. With no such beam, these are NaN and -1.

    Only the first `length` samples count. `purities` (E, E) are the products of the beams' shares of direct sound,
    and `covered` (E, E) is how much of a sound's duration each of the others could hide.
    Two machines may make one sound, so a likeness counts only for a pair that `is_in_time` (E, E) for an echo.
    """
    shares, originals = np.full(len(beams), np.nan), np.full(len(beams), -1)
    if not may_repeat.any():
        return shares, originals
    size = fft.next_fast_len(2 * min(max(map(len, beams)), length))
    spectra = np.array([fft.fft(beam[:length], size) for beam in beams])
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + np.float32(1e-30)
    at_most = np.minimum((np.abs(spectra) @ np.abs(spectra).T) ** 2 * covered, _NEUTRAL) * (purities < _PURE)
    for e in np.flatnonzero(may_repeat.any(axis=1)).tolist():
        others = np.flatnonzero(may_repeat[e])
        peaks = np.abs(fft.ifft(spectra[others] * spectra[e].conj(), norm="forward")).max(axis=1) ** 2
        peaks = np.where(is_in_time[e, others], peaks, np.minimum(peaks, _NEUTRAL))
        shares[e], originals[e] = max(peaks.max(), at_most[e, others].max()), others[peaks.argmax()]
    return shares, originals
