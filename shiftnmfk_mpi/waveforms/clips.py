"""Each source's own sound. Its share of the fitted spectrogram masks the nearest sensor, one stretch at a time."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..data.clips import TIME_DECIMALS, SeparatedClip
from ..data.index import file_starts
from ..data.records import Records
from ..events.refining.sounds import Patch, Sounds
from ..features.spectrograms import OVERLAP, Framing, Spectrogram
from ..recordings.moving import change_times
from ..settings.separate import SeparateSettings
from ..support.columns import joined, table_of, with_columns
from ..support.compiled import numerics_digest
from ..support.errors import InputError
from ..support.selecting import picked, seconds_into, zone_of
from ..support.spans import breaks, merged, runs_of
from .located import Located

# A clip holds more than the band in which its source was found.
_JOB_BAND_FACTORS = (0.5, 2.0)
_OWN_BAND_FACTOR = 1.5
_FRAMES_BEFORE = 32  # A clip's first event.
_FRAMES_AFTER = 48  # Its last event.
_PAUSE_FRAMES = 96  # It goes on across shorter pauses.
# A song's slow notes have no onset. So a clip grows either way, until its fitted power falls silent.
_MOST_GROWTH_FRAMES = 192
_SILENCE_FRAMES = 32
_SILENT_SHARE = 1e-3  # Of its peak.
_ABOVE_NOISE = 3.0  # Only bins that pass the noise by this factor count.
_UNMEASURED_FRAMES = 256  # For an event whose duration was not measured.
_LONGEST_FRAMES = 2048  # Of a clip. A stretch has the clips that begin within as many.
_CONTEXT_FRAMES = 256  # To either side of a stretch, for that growth and to measure the noise.
# More rounds of the factorisation add under 0.1 dB on overlaid songs.
ROUNDS = 6
_TOO_NEAR_FRAMES = 0.75  # Sources whose delays differ by less, RMS, look alike in a spectrogram.
# A sensor may give a clip if it recorded nearly as much as the best one, and does not hear far worse than is usual.
_RECORDED_SHARE = 0.9
_HEARING_SHARE = 0.5


@dataclass(frozen=True)
class ClipPlan:
    """The clips of an answer's sources. A clip is the same whichever others are asked for, and on any rank."""

    located: Located

    @cached_property
    def framing(self) -> Framing:
        return Framing.of(self.located.head, _JOB_BAND_FACTORS)

    @property
    def shared(self) -> tuple[Records, Framing, float]:
        """What all stretches need: the head of the records, the framing, and the frames to cross the array."""
        crossing = self.located.array.crossing / self.located.head.samples_per_unit
        return self.located.head, self.framing, crossing / self.framing.step

    @cached_property
    def bouts(self) -> np.ndarray:
        """The stretches in which a `source` sounds, in order of the `first` frame at which they reach the sensors.

        Frames count from the start of the records. Each has an `end`, `delays` (waves, N) from those, a `band`, its
        highest `level`, the `room` that it has to grow before and after, and whether it is `doubtful`.
        """
        events, step = self.located.events, self.framing.step
        if not len(events):
            return table_of(
                source=np.zeros(0, int), first=np.zeros(0, int), end=np.zeros(0, int), level=np.zeros(0)
            )
        travel = self.located.travel_times(events) / step
        low, high, lasts, level = (events[name] for name in ("low_hz", "high_hz", "duration", "level"))
        middles = travel[:, 0].mean(axis=1)
        onsets = (events["time"] - self.located.head.start) / step + middles
        spans = table_of(
            source=events["source"],
            first=(onsets - _FRAMES_BEFORE).astype(int),
            doubtful=events["doubtful"],
            end=(onsets + np.nan_to_num(lasts / step, nan=_UNMEASURED_FRAMES) + _FRAMES_AFTER).astype(int),
            delays=travel - middles[:, None, None],
            level=np.nan_to_num(level, nan=-np.inf),
            band=np.column_stack(
                [np.nan_to_num(low) / _OWN_BAND_FACTOR, np.nan_to_num(high, nan=np.inf) * _OWN_BAND_FACTOR]
            ),
        )
        spans = spans[np.lexsort((spans["first"], spans["source"]))]
        sources = np.split(spans, 1 + np.flatnonzero(np.diff(spans["source"])))
        bouts = joined(*map(_bouts_of, sources))
        return bouts[np.argsort(bouts["first"], kind="stable")]

    @cached_property
    def digest(self) -> str:
        """Of all that the clips depend on. Any edit of a recording moves its time of change."""
        index = self.located.head.recordings
        assert index is not None
        facts = [index[name].tobytes() for name in ("sensor", "start_ns", "frames", "size")]
        facts.append(change_times(index).tobytes())
        return hashlib.sha256(
            b"".join([numerics_digest().encode(), self.bouts.tobytes(), *facts])
        ).hexdigest()

    def wanted(self, settings: SeparateSettings) -> np.ndarray:
        """The `bout` of each clip that the settings ask for, and the `start` and the `end` beyond which it is cut."""
        bouts, head, chosen = self.bouts, self.located.head, np.ones(len(self.bouts), bool)
        assert head.recordings is not None
        numbers = np.unique(bouts["source"])
        if settings.sources and not len(numbers):
            raise InputError("--sources matches nothing, as no source was located: leave it out")
        if settings.sources:
            chosen = np.isin(
                bouts["source"], numbers[picked("--sources", settings.sources, [[str(k)] for k in numbers])]
            )
        zero, ends = file_starts(head.recordings).min(), [-np.inf, np.inf]
        for i, (flag, moment) in enumerate((("--start", settings.start), ("--end", settings.end))):
            if moment is not None:
                ends[i] = zero + seconds_into(flag, moment, zero, zone_of(head.timezone))
        if ends[0] >= ends[1]:
            raise InputError("--start is not before --end: swap them")
        first, end = (np.array(ends) - head.start) / self.framing.step
        own = np.flatnonzero(chosen & (bouts["first"] < end) & (bouts["end"] > first))
        return table_of(bout=own, start=np.full(len(own), ends[0]), end=np.full(len(own), ends[1]))

    def tasks(self, wanted: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For `clips`: the bouts in each stretch, and those that are `wanted` of them, which get its `own` frames."""
        bouts, tasks = self.bouts, []
        # A stretch ends at a silence, or else on a fixed grid.
        is_first = np.diff(bouts["first"] // _LONGEST_FRAMES, prepend=-np.inf) > 0
        is_first[breaks(bouts["first"], bouts["end"], 2 * _CONTEXT_FRAMES)] = True
        firsts = np.append(np.flatnonzero(is_first), len(bouts))
        numbers = np.searchsorted(firsts, wanted["bout"], "right") - 1
        for own in (
            np.split(np.arange(len(wanted)), 1 + np.flatnonzero(np.diff(numbers))) if len(wanted) else ()
        ):
            inside = bouts[slice(*firsts[numbers[own[0]] :][:2])]
            frames = np.array(
                [inside["first"].min() - _CONTEXT_FRAMES, inside["end"].max() + _CONTEXT_FRAMES]
            )
            near = np.arange(
                *np.searchsorted(
                    bouts["first"],
                    frames + np.array([-_LONGEST_FRAMES - _MOST_GROWTH_FRAMES, _MOST_GROWTH_FRAMES]),
                )
            )
            near = near[bouts["end"][near] + _MOST_GROWTH_FRAMES > frames[0]]
            asked = with_columns(
                wanted[own],
                bout=np.searchsorted(near, wanted["bout"][own]),
                own=np.tile(frames, (len(own), 1)),
            )
            tasks.append((bouts[near], asked))
        return tasks


def _bouts_of(spans: np.ndarray) -> np.ndarray:
    """From the `spans` of one source's events, which are in order."""
    found = []
    for own in np.split(spans, breaks(spans["first"], spans["end"], _PAUSE_FRAMES)):
        first, end = own["first"].min(), own["end"].max()
        edges = np.linspace(first, end, -(-(end - first) // _LONGEST_FRAMES) + 1).astype(int)
        for low, high in pairwise(edges):
            inside = own[(own["first"] < high) & (own["end"] > low)]
            found.append(table_of(
                source=inside["source"][:1], first=np.array([low]), end=np.array([high]),
                delays=np.median(inside["delays"], axis=0, keepdims=True), level=inside["level"].max(keepdims=True),
                band=np.array([[inside["band"].min(), inside["band"].max()]]),
                doubtful=inside["doubtful"].all(keepdims=True),
            ))  # fmt: skip
    bouts = joined(*found)
    halves = np.minimum((bouts["first"][1:] - bouts["end"][:-1]) // 2, _MOST_GROWTH_FRAMES)
    return with_columns(
        bouts, room=np.column_stack([[_MOST_GROWTH_FRAMES, *halves], [*halves, _MOST_GROWTH_FRAMES]])
    )


def clips(shared: tuple, bouts: np.ndarray, wanted: np.ndarray) -> Sequence[SeparatedClip | None]:
    """One for each that is `wanted` of a stretch's `bouts`, or None if no sensor recorded any of it.

    What is `shared` is that of `ClipPlan`.
    """
    (head, framing, crossing), (_, waves, sensors) = shared, bouts["delays"].shape
    first, end = wanted["own"][0] + np.array(
        [np.floor(bouts["delays"].min()), np.ceil(bouts["delays"].max())], int
    )
    heard = Spectrogram(head, framing, first * framing.step, end - first)
    frequencies = framing.frequencies(np.arange(len(framing.bins)))
    patches = [
        # A frame to either side lets the clips of a long bout join without a gap.
        Patch.box(
            range(-OVERLAP - bout["room"][0], bout["end"] - bout["first"] + bout["room"][1] + OVERLAP),
            range(*np.searchsorted(frequencies, bout["band"])),
            framing.width,
        )
        for bout in bouts.repeat(waves)
    ]
    arrivals = (bouts["first"] - first)[:, None, None] + bouts["delays"]
    places = (bouts["source"][:, None] * waves + np.arange(waves)).ravel()
    sounds = Sounds(heard, arrivals.reshape(-1, sensors), patches, places, ROUNDS, crossing)
    return [_clip(head.stations, sounds, bouts, own) for own in wanted]


def _clip(names: Sequence[str], sounds: Sounds, bouts: np.ndarray, wanted: np.void) -> SeparatedClip | None:
    heard, bout, waves = sounds.heard, bouts[wanted["bout"]], bouts["delays"].shape[1]
    own = wanted["bout"] * waves + np.arange(waves)
    arrivals = np.floor(sounds.arrivals[own] + 1e-6).astype(int)
    spans = [
        range(first, last + bout["end"] - bout["first"] + 1) for first, last in arrivals[[0, -1]].T.tolist()
    ]
    recorded = np.array(
        [row[span.start : span.stop].mean() for row, span in zip(heard.present, spans, strict=True)]
    )
    if not recorded.any():
        return None
    hearing = sounds.factors.weights(sounds.component[own[0]]).mean(axis=1)
    may_give = recorded >= _RECORDED_SHARE * recorded.max()
    may_give &= hearing >= _HEARING_SHARE * np.median(hearing[may_give])
    n = int(np.where(may_give, bout["delays"][0], np.inf).argmin())
    traces, frames = heard.traces_of(n), _grown(sounds, n, own, spans[n], bout["room"])
    mask = sounds.mask(n, own, frames)
    parts = [heard.filtered(trace, mask, frames) for trace in traces]
    samples, trace = np.array([part[: min(len(each) for _, each in parts)] for _, part in parts]), traces[0]
    since = parts[0][0] + np.arange(samples.shape[1])
    times = trace.start + since / trace.rate
    kept = np.flatnonzero(
        ~np.isnan(trace.samples[since]) & (times >= wanted["start"]) & (times < wanted["end"])
    )
    if not len(kept):
        return None
    samples = samples[:, kept[0] : kept[-1] + 1].astype(np.float32)
    is_near = np.std(bouts["delays"] - bout["delays"], axis=(1, 2)) < _TOO_NEAR_FRAMES
    is_near &= (
        (bouts["first"] < bout["end"]) & (bouts["end"] > bout["first"]) & (bouts["source"] != bout["source"])
    )
    return SeparatedClip(
        int(bout["source"]), names[n], round(float(times[kept[0]]), TIME_DECIMALS) + 0.0,
        samples[0] if len(samples) == 1 else samples, trace.rate,
        tuple(each.code for each in traces if each.code), bool(bout["doubtful"] or is_near.any()),
    )  # fmt: skip


def _grown(sounds: Sounds, n: int, own: np.ndarray, frames: range, room: np.ndarray) -> range:
    """The `frames` of sensor n, and as much of the `room` around them as the `own` sounds go on in."""
    widest = range(frames.start - room[0], frames.stop + room[1])
    power = sounds.factors.power(n, np.unique(sounds.component[own]).tolist(), widest)
    profile = np.sum(power * (power > _ABOVE_NOISE * sounds.heard.noise[n]), axis=1)
    loud = runs_of(profile > _SILENT_SHARE * profile[room[0] :][: len(frames)].max(), widest.start)
    return next(own for own in merged([frames, *loud], _SILENCE_FRAMES) if frames.start in own)
