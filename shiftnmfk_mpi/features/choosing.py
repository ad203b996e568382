"""The band, the rate, and onsets or envelopes, from what is heard in the recordings and from the size of the array."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.records import Records
from ..medium import SensorFrame
from ..medium.usual import usual_speed
from ..parallel.workers import Workers
from ..settings.reading import AUTO, PrepareSettings
from ..settings.run import MediumSettings
from ..support.spans import merged, runs_of
from .listening import Heard, Listener
from .stretches import Stretches

_EXCERPT_FRAMES = 2**19
_EXCERPT_VALUES = 2**23  # Over all the tracks.
_FEWEST_CROSSINGS = 8  # Of the array. An excerpt lasts this long, whatever the two limits above say.
# Rounds of excerpts go on until enough was heard.
_WHOLE_EXCERPTS_PER_ROUND = 3
_MOST_EXCERPTS_PER_ROUND = 16  # Short recordings give shorter excerpts, and so more of them.
_MOST_ROUNDS = 6
# Scores are log odds above the noise.
_ONE_SOUND_SCORE = 0.8  # What one clear sound gives.
_ENOUGH_SCORE = 15.0  # What about ten give.
_ALIKE_ENVELOPES = 1.0
# Under this score, the few faint sounds show only a part of their band and of their sharpness, so both get a margin.
_SCANT = 2.0
# A narrow band blurs its onsets, so the lowest ones score too little, and the band reaches lower by this factor.
_LOWER = 1.4
# Shares of the best band's score.
_GOOD_BAND = 0.4  # A band that reaches this is taken.
_EMPTY_BAND = 0.1  # One below this parts two kinds of sound.
# The sounds' own rate is the highest at which their onsets keep this share of their best score.
_GOOD_RATE = 0.5
# The samples that a wave should take to cross the array. Fewer blur the places, and more only show the paths' errors.
_FEWEST_ACROSS = 8
_ENOUGH_ACROSS = 40
_MOST_ACROSS = 500
_FAR_TOO_MANY_ACROSS = 2000
# Envelopes are fitted at every sample, and timed to a small part of one, so they get fewer.
_ENVELOPES_ACROSS = 100
# How far the rate may rise for a small array.
_MOST_OVERSAMPLING = 8  # Times the sounds' own rate, which the longest windows make up for.
_MOST_PER_HERTZ = 4  # Of the band's width, beyond which the power is smooth.
_USUAL_CROSSING = 2**13  # In frames: the time to cross an array whose positions are not known.
_WIDEST_BAND = 32  # Its top over its bottom.
_BELOW_NYQUIST = 0.9
# Onsets that need a rate of this share of their band's width are those of impulses.
_IMPULSIVE = 0.25

Band = tuple[float, float]


class Chosen(NamedTuple):
    """The `settings` with nothing left open, what was chosen in a `sentence`, and any `warnings`."""

    settings: PrepareSettings
    sentence: str = ""
    warnings: tuple[str, ...] = ()


def crossing_time(head: Records, medium: MediumSettings) -> float | None:
    """About how many seconds the slowest wave takes across the array, if the sensors' positions are known."""
    if head.sensors is None or not np.ptp(head.sensors.positions, axis=0).any():
        return None
    frame = SensorFrame.from_positions(head.sensors.positions, head.sensors.positions.shape[1])
    return frame.radius * frame.diameter / usual_speed(head, medium)


def suits(rate: float, crossing: float) -> bool:
    """Whether a `rate` tells the delays across an array, and is not far finer than its paths are true."""
    return _FEWEST_ACROSS <= rate * crossing <= _FAR_TOO_MANY_ACROSS


def choose(
    stretches: Stretches, crossing: float | None, settings: PrepareSettings, workers: Workers
) -> Chosen:
    """Fill in what the `settings` leave open. The `stretches` say where the recordings are, at any rate."""
    nyquist = min(clip.rate for track in stretches.tracks for clip in track.clips) / 2
    crossing = crossing or _USUAL_CROSSING / (2 * nyquist)
    listener = Listener(stretches.tracks, nyquist, crossing, 2 * _MOST_ACROSS / crossing)
    needs_listening = settings.onset is not False or settings.band == AUTO
    heard = _heard(listener, stretches, workers) if needs_listening else Heard.nothing()
    low, high = settings.band if isinstance(settings.band, tuple) else (0.0, nyquist)
    given = None if settings.band == AUTO else (low, min(high, nyquist))
    sharp, alike = _by_onsets(listener, heard, given), _by_envelopes(listener, heard, given)
    if (onset := settings.onset) is None:
        onset = bool(settings.onset_windows) or not alike or bool(sharp and sharp.tells_delays(crossing))
    found = (sharp or alike) if onset else (alike or sharp)
    band, *others = found.bands if found else [given or _with_margins(0.0, nyquist, 1.0, nyquist)]
    warnings = [
        f"other sounds stand out from {a:g} to {b:g} Hz; for those, give --band {a:g}:{b:g} and a new folder"
        for a, b in others[:1]
    ]
    if not (found or given):
        warnings.append(
            "no sound stood out in the excerpts that were tried, so the band is a guess; give --band if you know it"
        )
    width = band[1] - band[0]
    own = sharp.rate if sharp else width / _MOST_OVERSAMPLING
    rate = (
        min(
            max(own, _ENOUGH_ACROSS / crossing),
            _MOST_OVERSAMPLING * own,
            _MOST_PER_HERTZ * width,
            _MOST_ACROSS / crossing,
        )
        if onset
        else min(2 * width, _ENVELOPES_ACROSS / crossing)
    )
    chosen = replace(
        settings, onset=onset, band=settings.band if given else band,
        rate=_two_digits(min(rate, nyquist)) if settings.rate == AUTO else settings.rate,
    )  # fmt: skip
    return Chosen(chosen, _sentence(settings, chosen), tuple(warnings))


class _Sounds(NamedTuple):
    """The `bands` of each kind of sound that was heard, loudest first; and the `rate` that the first needs."""

    bands: list[Band]
    rate: float = 0.0
    is_scant: bool = False

    def tells_delays(self, crossing: float) -> bool:
        """Whether the onsets are sharp beside the array, or as sharp as their band allows. If not, the sound swells."""
        low, high = self.bands[0]
        return self.rate * crossing >= _FEWEST_ACROSS or (
            self.rate >= _IMPULSIVE * (high - low) and not self.is_scant
        )


def _by_onsets(listener: Listener, heard: Heard, given: Band | None) -> _Sounds | None:
    scores = heard.onsets.max(axis=1) * _within(listener, given)
    if scores.max() < _ONE_SOUND_SCORE:
        return None
    margin = 2.0 if scores.max() < _SCANT else 1.0
    bands = [given] if given else _bands(listener, scores, heard.loudness, margin)
    return _Sounds(
        bands,
        margin * _own_rate(listener.rates, heard.onsets[_within(listener, bands[0])].sum(axis=0)),
        margin > 1,
    )


def _by_envelopes(listener: Listener, heard: Heard, given: Band | None) -> _Sounds | None:
    scores = heard.likeness * _within(listener, given)
    return (
        _Sounds([given] if given else _bands(listener, scores, scores, 1.0))
        if scores.max() >= _ALIKE_ENVELOPES
        else None
    )


def _within(listener: Listener, band: Band | None) -> np.ndarray:
    low, high = band or (0.0, np.inf)
    return (listener.edges[:-1] > low) & (listener.edges[1:] < high)


def _own_rate(rates: np.ndarray, scores: np.ndarray) -> float:
    """Between the two of the falling `rates` where the `scores` first reach a good share of their best."""
    wanted = _GOOD_RATE * scores.max()
    near = [max((at := int(np.argmax(scores >= wanted))) - 1, 0), at]
    return float(2 ** np.interp(wanted, scores[near], np.log2(rates[near])))


def _sentence(asked: PrepareSettings, chosen: PrepareSettings) -> str:
    flags = []
    if asked.band == AUTO and isinstance(chosen.band, tuple):
        flags.append("--band {:g}:{:g}".format(*chosen.band))
    if chosen.rate and asked.rate == AUTO:
        flags.append(f"--rate {chosen.rate:g}")
    if asked.onset is None:
        flags.append("--onset" if chosen.onset else "--no-onset (envelopes)")
    return f"Chosen from the recordings and the array: {' '.join(flags)}"


def _heard(listener: Listener, stretches: Stretches, workers: Workers) -> Heard:
    """In excerpts from all over the recordings. Which ones does not depend on the ranks."""
    grid, frames = stretches.grid, min(_EXCERPT_FRAMES, _EXCERPT_VALUES // len(stretches.tracks))
    longest = max(frames / (2 * listener.nyquist), _FEWEST_CROSSINGS * listener.crossing)
    excerpts = []
    for spell in merged(stretches.spans):
        count = math.ceil(len(spell) / grid.rate / longest)
        seconds = len(spell) / grid.rate / count
        excerpts += [
            (grid.origin_ns + round(1e9 * (spell.start / grid.rate + n * seconds)), seconds)
            for n in range(count)
        ]
    # Steps of the golden ratio spread any number of them evenly.
    order = np.argsort(np.arange(len(excerpts)) * (np.sqrt(5) - 1) / 2 % 1, kind="stable").tolist()
    usual = float(np.mean([seconds for _, seconds in excerpts]))
    size = min(math.ceil(_WHOLE_EXCERPTS_PER_ROUND * longest / usual), _MOST_EXCERPTS_PER_ROUND)
    total = Heard.nothing()
    for first in range(0, min(len(order), _MOST_ROUNDS * size), size):
        found = workers.map(
            Listener.listen, listener, [excerpts[n] for n in order[first : first + size]], "excerpts"
        )
        total = Heard(*(np.sum(parts, axis=0) for parts in zip(total, *found, strict=True)))
        if total.onsets.max() >= _ENOUGH_SCORE:
            break
    # Rounded, so that another processor makes the same choice.
    return Heard(*(own.round(3) for own in total))


def _bands(listener: Listener, scores: np.ndarray, loudness: np.ndarray, margin: float) -> list[Band]:
    """Of each kind of sound, loudest first. One rate seldom suits two kinds."""
    groups = []
    for run in runs_of(scores >= _EMPTY_BAND * scores.max()):
        own = scores[run.start : run.stop]
        good = run.start + np.flatnonzero(own >= _GOOD_BAND * own.max())
        groups.append(slice(good[0], good[-1] + 1))
    groups.sort(key=lambda own: -loudness[own].max())
    return [
        _with_margins(listener.edges[own.stop], listener.edges[own.start], margin, listener.nyquist)
        for own in groups
        if own is groups[0] or scores[own].max() >= _GOOD_BAND * scores.max()
    ]


def _with_margins(low: float, high: float, margin: float, nyquist: float) -> Band:
    """The onsets' parts are equally wide, so octaves far below the top would only blur the lowest part."""
    high = min(high * margin, _BELOW_NYQUIST * nyquist)
    return _two_digits(max(low / max(margin, _LOWER), high / _WIDEST_BAND)), _two_digits(high)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
