"""The tables of a catalogue, in the user's units, from rows of `event_type`."""

import numpy as np

from ..data.events import coordinate_columns, metric_columns, table_of
from ..data.records import Records
from ..data.window import DOUBTS
from ..support.selecting import utc_text
from .windows import HOUR


def events_table(
    head: Records, events: np.ndarray, sources: np.ndarray, chance: np.ndarray, unsure: np.ndarray
) -> np.recarray:
    """The columns of a run's events, and then a catalogue's own."""
    rate = head.samples_per_unit
    times = head.start + events["origin"] / rate
    return table_of(
        event=np.arange(1, len(events) + 1), source=sources + 1, time=times, time_std=events["origin_std"] / rate,
        utc=np.array([utc_text(time) if head.dated else "" for time in times.tolist()], "U27"),
        **_coordinates(head, events), doubtful=unsure | (events["doubts"] > 0), **_metres(head, events),
        score=events["score"], false_per_hour=events["rate"] * rate * HOUR, chance=chance,
        arrivals=np.isfinite(events["residuals"]).sum(axis=1),
        rms=np.sqrt(np.nanmean(events["residuals"].astype(float) ** 2, axis=1)) / rate, doubts=_doubts(events, unsure),
    )  # fmt: skip


def sources_table(
    head: Records, sources: np.ndarray, events: np.recarray, members: list[np.ndarray], chance: np.ndarray,
    unsure: np.ndarray, speed: float | None, speed_std: float,
) -> np.recarray:  # fmt: skip
    """`members` are the rows of each source's `events`."""
    times, ones = events["time"], np.ones(len(sources))
    return table_of(
        source=np.arange(1, len(sources) + 1), **_coordinates(head, sources), speed=ones * (speed or np.nan),
        speed_std=ones * speed_std, doubtful=unsure | (sources["doubts"] > 0), chance=chance, **_metres(head, sources),
        events=np.array([len(own) for own in members], int), first=np.array([times[own].min() for own in members]),
        last=np.array([times[own].max() for own in members]), doubts=_doubts(sources, unsure),
    )  # fmt: skip


def arrivals_table(head: Records, events: np.ndarray) -> np.recarray:
    """A row for each pick. The residual is empty where the pick disagreed with the others and was set aside."""
    event, row = np.nonzero(np.isfinite(events["picks"]))
    rate, sensors = head.samples_per_unit, len(head.names)
    waves = ["P", "S"] if events["picks"].shape[1] > sensors else [""]
    return table_of(
        event=event + 1, sensor=np.array(head.names)[row % sensors], wave=np.array(waves)[row // sensors],
        time=head.start + (events["origin"][event] + events["picks"][event, row]) / rate,
        time_std=events["pick_std"][event, row].astype(float) / rate,
        residual=events["residuals"][event, row].astype(float) / rate,
    )  # fmt: skip


def _coordinates(head: Records, rows: np.ndarray) -> dict[str, np.ndarray]:
    assert head.sensors is not None
    dims = rows["point"].shape[1]
    return dict(
        zip(
            coordinate_columns(head.sensors.axes[:dims]),
            rows["coordinates"].reshape(-1, 4 * dims).T,
            strict=True,
        )
    )


def _metres(head: Records, rows: np.ndarray) -> dict[str, np.ndarray]:
    assert head.sensors is not None
    columns = [*rows["metres"].T[:2], -rows["coordinates"][:, 0, -1]]
    return dict(zip(metric_columns(head.sensors.axes[: rows["point"].shape[1]]), columns, strict=False))


def _doubts(rows: np.ndarray, unsure: np.ndarray) -> np.ndarray:
    kinds, own = np.unique(
        rows["doubts"].astype(int) | unsure.astype(int) << len(DOUBTS), return_inverse=True
    )
    texts = [" ".join(code for i, code in enumerate((*DOUBTS, "weak")) if bits >> i & 1) for bits in kinds]
    return np.array(texts, str)[own]
