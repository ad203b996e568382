"""The strongest events as the sensors recorded them, with each pick on the trace that it was made on."""

from typing import Any

import numpy as np
from scipy import signal

from ..data.records import Records
from ..data.tables import without_echoes
from ..output.traces import file_names, recorded_times
from ..recordings.index import Trace, read
from .picked import Picked
from .sounds import show_spectrogram
from .style import canvas, literal, mark_picks, sensor_label, styled

MOST_EVENTS = 4
MOST_SENSORS = 12
_LONGEST_FILE = 80  # Letters that fit in a title.
_TRACE_PARTS = 700  # A trace is drawn as the least and the most of each part, which keeps every peak.
# What a panel shows before the first pick and after the last. The event's sound may lengthen it to twice their span.
_MARGIN_SHARE = 0.3  # Of the time between them.
_LEAST_MARGIN_SAMPLES = 12
_SPECTROGRAM_FRAMES = 40
_SHORTEST_FRAME = 16  # In samples.


def strongest_events(events: np.ndarray) -> np.ndarray:
    """The best of each source first, so that one loud source does not hide the others. A run has no scores."""
    events, names = without_echoes(events), events.dtype.names or ()
    strength = events["score"] if "score" in names else np.nan_to_num(events["level"], nan=-np.inf)
    events = events[np.lexsort((-strength, events["doubtful"]))]
    is_best = np.isin(np.arange(len(events)), np.unique(events["source"], return_index=True)[1])
    return events[np.lexsort((~is_best, events["doubtful"]))[:MOST_EVENTS]]


@styled
def draw_recorded(picked: Picked, head: Records) -> Any:
    """From the recordings that `head` leads to. Each event gets its waveforms, and a spectrogram of the first."""
    every, names = picked.recorded, file_names(picked.head)
    if not len(events := strongest_events(picked.events[np.isin(picked.events["event"], every["event"])])):
        return None
    arrivals = [_by_sensor(every[every["event"] == event["event"]]) for event in events]
    figure = canvas(None, sum(heights := [1.1 + 0.17 * max(len(own), 5) for own in arrivals]))
    parts = figure.subfigures(len(events), height_ratios=heights, squeeze=False)[:, 0]
    for part, event, own in zip(parts, events, arrivals, strict=True):
        title = f"Event {event['event']}, source {event['source']}"
        if event["doubtful"]:
            title += " (doubtful)"
        file = literal(names[own["row"][0]], "its file", _LONGEST_FILE)
        part.suptitle(f"{title}: {own['offset'][0]:.2f} s into {file}", x=0.01, ha="left", size="medium")
        _panels(part, head, event, own)
    return figure


def _by_sensor(arrivals: np.ndarray) -> np.ndarray:
    """Of `arrivals` in order of time, those of the first sensors, with each sensor's together."""
    sensors = list(dict.fromkeys(arrivals["sensor"].tolist()))[:MOST_SENSORS]
    return np.concatenate([arrivals[arrivals["sensor"] == name] for name in sensors])


def _panels(figure: Any, head: Records, event: np.void, arrivals: np.ndarray) -> None:
    assert head.recordings is not None and head.band is not None
    section, spectrogram = figure.subplots(1, 2, width_ratios=[5, 3])
    picks = arrivals["time"] - event["time"]
    margin = max(_MARGIN_SHARE * np.ptp(picks), _LEAST_MARGIN_SAMPLES / head.samples_per_unit)
    lasts = np.nan_to_num(event["duration"])
    start, end = picks.min() - margin, picks.max() + np.clip(lasts, margin, 2 * np.ptp(picks) + margin)
    zeros = recorded_times(head, arrivals) - picks
    # P and S share a trace where a station has only one channel.
    tracks, labels = head.recordings["track"][arrivals["row"]], list[str]()
    for place, i in enumerate(np.sort(np.unique(tracks, return_index=True)[1])):
        # The margins take the ends of the filter and of the spectrogram's frames.
        trace = _clearest(head, arrivals["row"][i], zeros[i] + start - margin, zeros[i] + end + margin)
        times = start - margin + trace.late + np.arange(len(trace.samples)) / trace.rate
        is_shown = (times >= start) & (times <= end)
        _waveform(section, times[is_shown], trace.samples[is_shown], place)
        mark_picks(section, picks[tracks == tracks[i]], place, arrivals["wave"][tracks == tracks[i]])
        channel = literal(trace.code.rpartition(".")[2], "") * head.seismic
        labels.append(f"{sensor_label(head.stations, trace.sensor)} {channel}".strip())
        if not place:
            size = max(is_shown.sum() // _SPECTROGRAM_FRAMES, _SHORTEST_FRAME)
            show_spectrogram(spectrogram, np.nan_to_num(trace.samples), trace.rate, size, times[0])
            spectrogram.set(ylim=(0, min(1.2 * head.band[1], trace.rate / 2)), title=labels[0])
    spectrogram.axvline(picks[0], color="w", linewidth=0.7, linestyle=":")
    section.set_yticks(range(len(labels)), labels, size=6.5)
    section.set_ylim(len(labels) - 0.4, -0.6)
    for axes in (section, spectrogram):
        axes.set(xlim=(start, end), xlabel="Seconds after the event")


def _clearest(head: Records, row: int, start: float, end: float) -> Trace:
    """In the job's band. A pick is made on all the channels that serve its wave, such as both horizontal ones, so this
    is the one of those whose peak stands highest above its usual level."""
    assert head.recordings is not None and head.band is not None
    index = head.recordings[head.recordings["waves"] == head.recordings["waves"][row]]
    traces = [
        own._replace(samples=_in_band(own.samples, own.rate, head.band))
        for own in read(index, head.recordings["sensor"][row], start, end)
    ]
    sizes = [np.abs(own.samples[np.isfinite(own.samples)]) for own in traces]
    return traces[np.argmax([own.max() / own.mean() if own.any() else 0 for own in sizes])]


def _in_band(samples: np.ndarray, rate: float, band: tuple[float, float]) -> np.ndarray:
    """Filtered forwards and backwards, so that nothing moves in time. Gaps stay NaN."""
    is_gap, high = np.isnan(samples), min(band[1], 0.45 * rate)
    if is_gap.all():
        return samples
    sections = signal.butter(
        3, np.clip([band[0], high], [1e-4 * high, 0], [0.9 * high, high]), "band", fs=rate, output="sos"
    )
    filtered = signal.sosfiltfilt(sections, np.nan_to_num(samples - np.nanmean(samples)), padlen=0)
    return np.where(is_gap, np.nan, filtered)


def _waveform(axes: Any, times: np.ndarray, samples: np.ndarray, place: int) -> None:
    samples = 0.45 * samples / (np.nanmax(np.abs(samples), initial=0) or 1)
    if (size := len(samples) // _TRACE_PARTS) > 2:
        starts = np.arange(0, len(samples), size)
        extremes = [each.reduceat(samples, starts) for each in (np.minimum, np.maximum)]
        times, samples = np.repeat(times[starts], 2), np.column_stack(extremes).ravel()
    axes.plot(times, place - samples, color="0.25", linewidth=0.4)
