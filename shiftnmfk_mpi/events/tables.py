"""The tables of a catalogue, in the user's units, from events with a `source`, a `chance` and their doubts."""

import numpy as np

from ..data.events import coordinates_of, events_table, last_columns, metres_of, metric_columns, sound_columns
from ..data.records import Records
from ..medium import Rays
from ..support.columns import columns_of, table_of, with_columns
from .locate import DOUBTS
from .network import HOUR

# The doubts about an event that are not about its place. Each has a column.
EVENT_DOUBTS = ("weak", "partial", "echo", "speed", "clock")


def catalog_events(head: Records, rays: Rays, events: np.ndarray) -> np.recarray:
    """The columns of a run's events, and then a catalogue's own."""
    rate, residuals = head.samples_per_unit, events["residuals"].astype(float)
    ranges = rays.frame.radius * rays.frame.distances(events["point"])[:, : len(head.names)]
    timed = with_columns(
        events, time=head.start + events["origin"] / rate, time_std=events["origin_std"] / rate,
        doubtful=_doubtful(events), **sound_columns(head, events, ranges),
    )  # fmt: skip
    # A template can find an event that no one row shows clearly.
    squares = np.ma.masked_invalid(residuals**2).mean(axis=1).filled(np.nan)
    table = events_table(
        _axes(head, events), timed, head.dated, score=events["score"],
        false_per_hour=events["rate"] * rate * HOUR, chance=events["chance"],
        arrivals=np.isfinite(residuals).sum(axis=1), rms=np.sqrt(squares) / rate,
        doubts=_doubts(events),
    )  # fmt: skip
    return (
        with_columns(table, **quake_columns(head, rays, events)).view(np.recarray)
        if head.in_ground
        else table
    )


def quake_columns(head: Records, rays: Rays, events: np.ndarray) -> dict[str, np.ndarray]:
    """Those that earthquakes add. They are empty where the waveforms were not read."""
    unknown, own = np.full(len(events), np.nan), columns_of(events)
    axes = ("east", "north", "up") if metric_columns(_axes(head, events)) else _axes(head, events)
    errors = rays.frame.radius * own.get("relative_std", np.nan * events["point"])
    return {
        "magnitude": own.get("magnitude", unknown), "magnitude_std": own.get("magnitude_std", unknown),
        "magnitude_type": own.get("magnitude_type", np.full(len(events), "")),
        "found_by": np.where(events["by_template"], "template", "scan"), "correlation": own.get("correlation", unknown),
        **{f"relative_std_{axis}": column for axis, column in zip(axes, errors.T, strict=False)},
    }  # fmt: skip


def sources_table(
    head: Records, sources: np.ndarray, times: list[np.ndarray], speed: float | None, speed_std: float
) -> np.recarray:  # fmt: skip
    """`times` are those of each source's events."""
    axes, ones = _axes(head, sources), np.ones(len(sources))
    return table_of(
        source=np.arange(1, len(sources) + 1), **coordinates_of(axes, sources), speed=ones * (speed or np.nan),
        speed_std=ones * speed_std, doubtful=_doubtful(sources), chance=sources["chance"], **metres_of(axes, sources),
        events=np.array([len(own) for own in times], int), first=np.array([own.min() for own in times]),
        last=np.array([own.max() for own in times]), doubts=_doubts(sources), **last_columns(axes, sources),
    ).view(np.recarray)  # fmt: skip


def arrivals_table(head: Records, events: np.ndarray) -> np.recarray:
    """A row for each pick. The residual is empty where the pick disagreed with the others and was set aside."""
    event, row = np.nonzero(np.isfinite(events["picks"]))
    rate, sensors = head.samples_per_unit, len(head.names)
    waves = ["P", "S"] if events["picks"].shape[1] > sensors else [""]
    return table_of(
        event=event + 1, sensor=np.array(head.names)[row % sensors], wave=np.array(waves)[row // sensors],
        time=head.start + (events["origin"][event] + events["picks"][event, row]) / rate,
        time_std=events["pick_std"][event, row].astype(float) / rate,
        residual=events["residuals"][event, row].astype(float) / rate, refined=events["is_fine"][event, row],
    ).view(np.recarray)  # fmt: skip


def _axes(head: Records, rows: np.ndarray) -> tuple[str, ...]:
    assert head.sensors is not None
    return head.sensors.axes[: rows["point"].shape[1]]


def _doubtful(rows: np.ndarray) -> np.ndarray:
    return _doubt_bits(rows) > 0


def _doubt_bits(rows: np.ndarray) -> np.ndarray:
    return rows["doubts"] | sum(
        rows[name].astype(int) << i for i, name in enumerate(EVENT_DOUBTS, len(DOUBTS))
    )


def _doubts(rows: np.ndarray) -> np.ndarray:
    kinds, own = np.unique(_doubt_bits(rows), return_inverse=True)
    texts = [
        " ".join(code for i, code in enumerate((*DOUBTS, *EVENT_DOUBTS)) if bits >> i & 1) for bits in kinds
    ]
    return np.array(texts, str)[own]
