"""The answer of a run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.errors import InputError
from .calibration import calibration_table
from .events import no_events
from .location import Location
from .records import Records
from .sweep import SweepRow


@dataclass(frozen=True, repr=False)
class Result:
    """How many sources there are, what they emitted and where they are, strongest source first.

    When the data support no count, `n_sources` is None and the arrays hold no source (K = 0).

    Attributes
    ----------
    reason
        Why this count, in words.
    W, H, tau, H_margin, baseline, error
        As in `Solution`.
    tau_std : (N, K)
        Standard error of each delay; infinite at a sensor that was left out.
    H_spread : (K, M)
        Standard deviation of the waveforms over the restarts that agree.
    sweep
        A `SweepRow` for each count tried.
    location
        A `Place` for each source and the `Posterior`; None without sensor positions.
    warnings
        All that makes the answer doubtful, in words.
    chance : (K,)
        Of each source being false.
    events
        A NumPy record array with the rows and columns of events.csv: ``events.time``, ``events[0].source``.
    background : (N, M) or None
        What lies under each spectrum, where that is smooth or the model stretches. With ``stretch=True``, `tau`
        and `tau_std` are percentages.
    records, settings
        What was fitted, and the settings by name, so that the result can be drawn and saved.
    residuals : (events, N) or None
        For a run on onsets, how late each event's arrival is on its predicted time; NaN where it was not heard.
    model
        For spectra, the ``moves``, ``widths`` and ``background`` that were fitted, and the ``reason`` for them.
    fit : (N, M) or None
        The spectra as the model gives them.
    widths, stretches, stretches_std : (N, K) or None
        Where the model has them: the width of each component's highest peak at half its height, in the axis's unit,
        and its stretch in percent.
    W_range, H_range : (2, N, K) and (2, K, M), or None
        The least and the most that the amounts and shapes are in fits that are as good.
    """

    n_sources: int | None
    reason: str
    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    tau_std: np.ndarray
    H_margin: np.ndarray
    H_spread: np.ndarray
    baseline: np.ndarray
    error: float | None
    sweep: tuple[SweepRow, ...]
    location: Location | None
    warnings: tuple[str, ...]
    chance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    events: np.recarray = field(default_factory=no_events)
    background: np.ndarray | None = None
    records: Records | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    residuals: np.ndarray | None = None
    model: dict[str, str] | None = None
    fit: np.ndarray | None = None
    widths: np.ndarray | None = None
    stretches: np.ndarray | None = None
    stretches_std: np.ndarray | None = None
    W_range: np.ndarray | None = None
    H_range: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Result: {self.n_sources} sources>"

    @property
    def fitted(self) -> Records:
        """The `records`, which a result that was made by hand lacks."""
        if self.records is None:
            raise InputError("this result holds no records: make it with `identify`")
        return self.records

    @property
    def calibration(self) -> np.recarray | None:
        """The rows and columns of calibration.csv; None unless the clocks were learnt."""
        return calibration_table(self.records) if self.records else None

    @property
    def positions(self) -> np.ndarray | None:
        """(K, dims), with NaN for a source that could not be placed; None if none was."""
        found = [place.position for place in self.location.places] if self.location else []
        placed = [position for position in found if position is not None]
        if not placed:
            return None
        return np.array(
            [np.full_like(placed[0], np.nan) if position is None else position for position in found]
        )

    @property
    def speed(self) -> float | np.ndarray | None:
        """The speed; (K,) where each source has its own; None if no source was placed."""
        speeds = [place.speed for place in self.location.places] if self.location else []
        known = {speed for speed in speeds if speed is not None}
        return np.array(speeds, float) if len(known) > 1 else next(iter(known), None)
