"""Each event's largest swing on each channel, and whether the recorder clipped it. Times are in ticks."""

import numpy as np

from ..recordings.index import Trace
from ..support.columns import table_of
from ..support.spans import runs_of
from .responses import Responses
from .seismograms import Seismograms

# The largest swing comes within a template's length of the last wave, or within this share of the time from P to S.
_AFTER_S = 0.75
_ABOVE_NOISE = 1.5  # A swing counts if it passes by this factor the largest in as long a time before P.
# A loud record is clipped if several of its peaks nearly reach the highest, or as many samples in a row equal it.
_PEAKS_AT_RAIL = 3
_RAIL_TOLERANCE = 0.01  # As a share of the highest peak.
_LOUD_FACTOR = 20.0  # That peak over the record's usual size.
# Nearly the end of the range of 24 bits, which a filter may round off to a single peak.
_FULL_SCALE = (0.85 * 2**23, 1.2 * 2**23)


def amplitudes(seismograms: Seismograms, marks: np.ndarray, responses: Responses | None) -> np.ndarray:
    """For events at these `marks` (E, rows), with a value for each channel, and NaN where it shows none.

    The `amplitude` is in the band and in counts, and `wood_anderson` in nanometres. Either may be `clipped`.
    """
    layout = seismograms.layout
    by_wave = np.rint(marks).astype(int).reshape(len(marks), layout.rays.waves, -1)[..., layout.sensors]
    first, last = by_wave[:, 0] - layout.lead, by_wave[:, -1] - layout.lead
    lengths = layout.length + (_AFTER_S * np.maximum(last - first, 0)).astype(int)
    is_sought = np.isin(
        np.arange(len(layout.channels)),
        layout.lanes[0][layout.lanes[1] >= marks.shape[1] - len(layout.head.names)],
    )

    def swings(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        signal, noise = (_largest(seismograms, values, start, lengths) for start in (last, first - lengths))
        noise = np.nan_to_num(noise)
        return np.sqrt(
            np.where(is_sought & (signal > _ABOVE_NOISE * noise), signal**2 - noise**2, np.nan)
        ).astype(np.float32)

    rails = np.zeros((len(layout.channels), seismograms.present.shape[1] + 1), np.int32)
    for c, start, trace in seismograms.traces:
        np.add.at(
            rails[c],
            np.minimum(
                start + 1 + (_rail_samples(trace) * layout.rate / trace.rate).astype(int), rails.shape[1] - 1
            ),
            1,
        )
    np.cumsum(rails, axis=1, out=rails)
    before, after = (
        rails[np.arange(len(rails)), np.clip(own, 0, rails.shape[1] - 1)] for own in (first, last + lengths)
    )
    in_band = swings(seismograms.filtered, np.full(lengths.shape, layout.length))
    simulated = (
        swings(seismograms.through(responses.wood_anderson), lengths) if responses else in_band * np.nan
    )
    return table_of(amplitude=in_band, wood_anderson=simulated, clipped=after > before)


def _largest(
    seismograms: Seismograms, values: np.ndarray, starts: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """(E, channels), with NaN where any of the time was not recorded."""
    found = np.full(starts.shape, np.nan)
    for (e, c), start in np.ndenumerate(starts):
        own = c, slice(max(start, 0), max(start + lengths[e, c], 0))
        if np.count_nonzero(seismograms.present[own]) == lengths[e, c]:
            found[e, c] = np.abs(values[own]).max()
    return found


def _rail_samples(trace: Trace) -> np.ndarray:
    """Where a peak meets the end of the recorder's range."""
    known = trace.samples[np.isfinite(trace.samples)]
    middle, found = np.median(known[:: len(known) // 4096 + 1]), []
    usual = np.median(np.abs(known[:: len(known) // 4096 + 1] - middle))
    for rail in (known.min(), known.max()):
        runs = runs_of(np.abs(trace.samples - rail) <= _RAIL_TOLERANCE * abs(rail - middle))
        is_flat = any(
            np.count_nonzero(trace.samples[run.start : run.stop] == rail) >= _PEAKS_AT_RAIL for run in runs
        )
        is_rail = is_flat or len(runs) >= _PEAKS_AT_RAIL or _FULL_SCALE[0] < abs(rail) < _FULL_SCALE[1]
        found += [run.start for run in runs] if is_rail and abs(rail - middle) > _LOUD_FACTOR * usual else []
    return np.array(found)
