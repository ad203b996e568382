"""How late each sensor's clock is. Times are in the records' unit, from their start, on the clock that all share."""

from dataclasses import dataclass, field, replace

import numpy as np

STEP = np.dtype([("sensor", "<i8"), ("time", "<f8"), ("level", "<f8")])


@dataclass(frozen=True)
class Clocks:
    """A sound that reaches a sensor at the time t is in its record at t plus `late`.

    Attributes
    ----------
    knots : (J,)
        Evenly spaced times, from the start of the records to their end.
    smooth : (N, J)
        The part that goes straight from knot to knot.
    steps
        Rows of `STEP`, in order of sensor and time. Each adds its `level` until the sensor's next.
    moments, covariance : (M,), (M, N, N)
        What is not known of the clocks at some times. Empty where they were given.
    drift_std : (N,)
        The error of `drifts`.
    reference : (N,)
        The sensors that were found to share one clock. If none were, times are on the median clock.
    is_told
        Whether the sounds could tell the clocks.
    unsure : (N,)
        The sensors that heard too little for theirs to be learnt.
    """

    knots: np.ndarray
    smooth: np.ndarray
    steps: np.ndarray = field(default_factory=lambda: np.zeros(0, STEP))
    moments: np.ndarray = field(default_factory=lambda: np.zeros(0))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    drift_std: np.ndarray = field(default_factory=lambda: np.zeros(0))
    reference: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    is_told: bool = True
    unsure: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def late(self, times: np.ndarray) -> np.ndarray:
        """(N, T) at `times` (T,), or (N, T)."""
        times = np.broadcast_to(times, (len(self.smooth), np.shape(times)[-1]))
        smooth = [np.interp(own, self.knots, row) for own, row in zip(times, self.smooth, strict=True)]
        return smooth + np.append(self.steps["level"], 0)[self.step_at(times)]

    def step_at(self, times: np.ndarray) -> np.ndarray:
        """(N, T): the number of the step that holds at each sensor's `times` (N, T), or -1."""
        found = np.full(times.shape, -1)
        for n in np.unique(self.steps["sensor"]).tolist():
            own = np.flatnonzero(self.steps["sensor"] == n)
            found[n] = np.append(-1, own)[np.searchsorted(self.steps["time"][own], times[n], "right")]
        return found

    @property
    def jumps(self) -> np.ndarray:
        """By how much each of the `steps` changes its clock."""
        follows = np.diff(self.steps["sensor"], prepend=-1) == 0
        return self.steps["level"] - follows * np.roll(self.steps["level"], 1)

    @property
    def drifts(self) -> np.ndarray:
        """(N,): the share by which each clock runs fast, over the whole record and without its steps."""
        return (self.smooth[:, -1] - self.smooth[:, 0]) / (self.knots[-1] - self.knots[0])

    @property
    def is_learnt(self) -> bool:
        return bool(len(self.moments))

    def covariance_at(self, time: float) -> np.ndarray:
        """(N, N)"""
        return self.covariance[np.abs(self.moments - time).argmin()]

    def errors_at(self, sample: float, rate: float, rows: np.ndarray) -> np.ndarray | None:
        """The covariance in samples of some `rows`, which may run through the sensors again for a second wave."""
        own = rows % len(self.smooth)
        return self.covariance_at(sample / rate)[np.ix_(own, own)] * rate**2 if self.is_learnt else None

    def shifted(self, late: np.ndarray, start: float, end: float) -> "Clocks":
        """With `late` (N,) added to the clocks from `start` to `end`, which are steps unless they are infinite."""
        ends, sensors = np.array([own for own in (start, end) if np.isfinite(own)]), np.flatnonzero(late)
        levels = np.append(self.steps["level"], 0)[self.step_at(np.tile(ends, (len(late), 1)))]
        added = np.array([(n, time, levels[n, i]) for n in sensors for i, time in enumerate(ends)], STEP)
        steps, is_from_start = np.unique(np.concatenate([self.steps, added])), not np.isfinite(start)
        is_inside = (steps["time"] >= start) & (steps["time"] < end)
        steps["level"] += late[steps["sensor"]] * (is_inside.astype(int) - is_from_start)
        return replace(self, smooth=self.smooth + late[:, None] * is_from_start).with_steps(steps)

    def with_steps(self, steps: np.ndarray) -> "Clocks":
        return replace(self, steps=np.sort(steps, order=["sensor", "time"]))
