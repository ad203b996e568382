"""The records made ready for the solver. Every restart of a run shares one `Problem`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..medium import Rays, rays_for
from ..scan import Scanner
from ..settings.run import MediumSettings, SearchSettings
from ..support import levels
from ..support.errors import InputError
from ..support.fourier import fast_length


@dataclass(frozen=True)
class Problem:
    """The live sensors' records as ``data = (V - floor) / scale``, with all times in samples.

    An open boundary is a circle made longer by a margin of missing samples, so that nothing wraps around.

    Attributes
    ----------
    data : (n, M + margin)
        Gaps and margin are bridged by straight lines.
    present : (n, M + margin) or None
        Which samples were recorded; None when all were.
    live : (n,)
        Their rows in the records.
    max_lag
        How far a delay may lie from its source's middle one.
    spectrum
        The smoothed power at each frequency, and the noise floor under it. They set the band of the search.
    rays, slowness
        The paths that guide the search, if any, and their slowness, if it is known.
    """

    records: Records
    settings: SearchSettings
    data: np.ndarray
    present: np.ndarray | None
    live: np.ndarray
    floor: np.ndarray
    scale: np.ndarray
    fits_baseline: bool
    max_lag: float
    spectrum: tuple[np.ndarray, float]
    rays: Rays | None
    slowness: float | None

    @property
    def length(self) -> int:
        return self.data.shape[1]

    @property
    def margin(self) -> int:
        return self.length - self.records.values.shape[1]

    @property
    def guided(self) -> bool:
        return self.rays is not None

    @cached_property
    def scanner(self) -> Scanner | None:
        """What proposes the sources, where the records are surprise and the geometry guides the search."""
        if self.rays is None or self.records.kind != Kind.SURPRISE:
            return None
        surprise = np.pad(self.records.values[self.live], [(0, 0), (0, self.margin)], constant_values=np.nan)
        return Scanner(
            surprise, self.rays, self.slowness, 2 * self.max_lag, self.live % len(self.records.stations)
        )

    @cached_property
    def bands(self) -> dict[float, Any]:
        """Those that `band_of` has made."""
        return {}

    @cached_property
    def target(self) -> np.ndarray:
        """The data, with each sensor's mean where nothing was recorded."""
        if self.present is None:
            return self.data
        return np.where(
            self.present, self.data, np.mean(self.data, axis=1, where=self.present, keepdims=True)
        )

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each sample of `target` counts: 1 if it was recorded, else a little.

        With no weight at all, a fit could dodge a hard pulse by timing it so that only one sensor was
        recording. The little is half the noise's share of the power, so it fades as the data get cleaner.
        """
        if self.present is None:
            return np.ones_like(self.data)
        power, floor = self.spectrum
        return np.where(self.present, 1.0, 0.5 * floor / power.mean())

    def recorded(self, samples: np.ndarray) -> np.ndarray:
        """`samples` (n, length) with zero where nothing was recorded."""
        return samples if self.present is None else samples * self.present

    def with_data(self, data: np.ndarray) -> "Problem":
        """The same search, in the same band, on other `data` of either sign."""
        return replace(self, data=self.recorded(data), settings=replace(self.settings, loss="frobenius"))

    def check_count(self, count: int) -> None:
        """Refuse a count of sources that the sensors cannot tell apart."""
        if not 1 <= count < len(self.live):
            raise InputError(
                f"{count} sources cannot be told apart by {len(self.live)} live sensors: "
                f"give --sources from 1 to {len(self.live) - 1}"
            )

    def memory_needed(self, count: int) -> int:
        """A generous estimate of one rank's bytes, the interpreter and rank 0's analysis included."""
        sensors = len(self.live)
        return 400_000_000 + 8 * (
            self.length * (sensors + count) * (40 + 14 * count) + 8 * (2 * sensors * count) ** 2
        )


def widest_span(longest: float) -> float:
    """How far a source's delays may span. One in line with the array reaches `longest`, and noise needs room."""
    return 1.05 * longest + 4


def make_problem(records: Records, search: SearchSettings, medium: MediumSettings) -> Problem:
    """Condition the records and settle the settings that were left to ``auto``."""
    live = levels.live_sensors(records.values)
    if len(live) < 2:
        raise InputError("fewer than two sensors have a record that varies: give the records of two or more")
    values = records.values[live]
    # Nothing below depends on the units, and squares of huge or tiny ones would overflow.
    unit = np.nanmax(np.abs(values))
    values = values / unit
    counts = search.loss == "kl"
    if counts and np.nanmin(values) < 0:
        raise InputError(
            "--loss kl is for counts, and the records have negative values: use --loss frobenius"
        )

    noise = levels.noise_levels(values)
    floor = levels.floors(values, noise)
    fits_baseline = search.baseline == "fit" or (
        search.baseline == "auto"
        and search.solver == "fast"
        and (records.prepared or levels.has_floor(values, floor, noise))
    )
    floor = floor if fits_baseline else np.zeros(len(live))
    signal = values - floor[:, None]
    scale = levels.sensor_scales(signal, noise)
    if search.weights == "equal" or search.solver == "paper" or counts or records.kind == Kind.SURPRISE:
        scale = np.full(len(live), np.sqrt(np.mean(scale**2)))

    longest = None if search.max_delay is None else search.max_delay * records.samples_per_unit
    rays = rays_for(records, live, medium)  # Even a blind search refuses positions that could not locate.
    if search.blind or search.solver != "fast":
        rays = None
    if records.waves > 1 and rays is None:
        raise InputError(
            "an S wave is sought by the sensors' positions: leave out --blind and --solver paper"
        )
    longest = longest or (rays.longest_delay() if rays else None)

    samples = length = values.shape[1]
    if search.boundary == "open" or (search.boundary == "auto" and records.prepared):
        longest = min(longest or samples / 2, samples)
        length = fast_length(samples + int(1.05 * longest) + 4)
    padded = np.pad(signal / scale[:, None], [(0, 0), (0, length - samples)], constant_values=np.nan)
    present = np.isfinite(padded)
    data = levels.bridge_gaps(padded)
    return Problem(
        records=records,
        settings=search,
        data=data,
        present=None if present.all() else present,
        live=live,
        floor=floor * unit,
        scale=scale * unit,
        fits_baseline=fits_baseline,
        max_lag=min(length / 2, widest_span(longest) / 2 if longest else np.inf),
        spectrum=levels.power_spectrum(data),
        rays=rays,
        slowness=rays.slowness if rays else None,
    )
