"""Recordings that a Python caller holds: an ObsPy Stream, or an array of waveforms."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..reading.containers import real_matrix
from ..reading.headings import names_time
from ..reading.objects import has_headings
from ..support.errors import InputError
from .clip import BLOCK_VALUES, Clip, Noticed
from .seismic import trace_clip


def is_stream(given: Any) -> bool:
    """Whether it is an ObsPy Stream, or a list of its traces."""
    traces = getattr(given, "traces", given)
    return (
        isinstance(traces, list | tuple)
        and all(hasattr(each, "stats") for each in traces)
        and (bool(traces) or traces is not given)
    )


def stream_clips(stream: Any) -> list[Clip]:
    """A clip for each unbroken piece of each trace. Masked samples are gaps."""
    clips = [
        trace_clip(
            Path(f"trace {number}"),
            piece.stats,
            piece.stats.sampling_rate * (piece.data.dtype.kind in "iuf"),
            partial(_blocks, piece.data[:, None]),
        )
        for number, trace in enumerate(stream, 1)
        for piece in (trace.split() if np.ma.is_masked(trace.data) else [trace])
        if piece.stats.npts
    ]
    if not clips:
        raise InputError("the stream: holds no samples; check that it is the right one")
    return clips


def headed_waveforms(frame: Any) -> tuple[Any, tuple[str, ...] | None]:
    """A DataFrame's waveforms without any time column, and their names. Anything else passes as it is, unnamed."""
    if not has_headings(frame):
        return frame, None
    frame = frame.drop(columns=[name for name in frame.columns if names_time(str(name))])
    return frame.to_numpy(), tuple(map(str, frame.columns))


def array_clips(waveforms: Any, sample_rate: float | None) -> list[Clip]:
    """One recorder, with a channel for each row; or for each column, where those are fewer."""
    values = real_matrix("the waveforms", waveforms)
    if (
        isinstance(sample_rate, bool)
        or not isinstance(sample_rate, int | float | np.number)
        or not 0 < sample_rate < np.inf
    ):
        raise InputError(
            "the waveforms: an array does not say how fast it was sampled; give sample_rate, in Hz"
        )
    frames = values if len(values) > values.shape[1] else values.T
    return [
        Clip(
            Path("the waveforms"), float(sample_rate), len(frames), frames.shape[1], partial(_blocks, frames)
        )
    ]


def _blocks(frames: np.ndarray, first: int, end: int, noticed: Noticed) -> Iterator[np.ndarray]:
    step = max(BLOCK_VALUES // frames.shape[1], 1)
    for at in range(first, end, step):
        yield np.array(frames[at : min(at + step, end)], dtype=float)
