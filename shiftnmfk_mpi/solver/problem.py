"""The records made ready for the solver. Every restart of a run shares one `Problem`."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..medium import Rays, rays_for
from ..settings.run import MediumSettings, SearchSettings
from ..spectra.axis import LogAxis
from ..spectra.background import Backgrounds, lower_envelopes, spline_basis
from ..support import levels, signs
from ..support.columns import side_by_side
from ..support.errors import InputError
from ..support.fourier import fast_length
from .channels import with_seams
from .sampling import Sampling

# The percentage that stretches may span, unless --max-delay says otherwise.
_USUAL_STRETCH = 10.0
_MOST_TRUST = 4.0
# Of a missing sample. Without it, filtered records, which show no white noise, get wild waveforms in their gaps.
_LEAST_WEIGHT = 1e-3
# A record shows its deepest trough alone. There is room under it for this many as deep.
_TROUGHS = 4.0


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
    bound
        The most that a source's delays may span, as the user gave it; else infinite.
    log_axis
        Under --stretch, where `records` are the user's on this axis.
    background : (n, M) or None
        A first guess of a floor that is curved, which is taken off. The rest is projected out.
    sampling
        When the samples were taken, if unevenly. Each is then in `data` as it was measured, in a column near its time.
    is_signed
        Whether the waveforms are signed.
    lowest
        The least value of a waveform in the search: zero, or minus infinity if they dip below their rest.
    clipped, hidden : (n, M + margin) or None
        The samples that are only lower bounds, and those that a fold keeps from the fit. Neither are `present`.
    gain : (M + margin,) or None
        For records that are mostly quiet, what the search multiplies them by.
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
    bound: float = np.inf
    log_axis: LogAxis | None = None
    background: np.ndarray | None = None
    sampling: Sampling | None = None
    is_signed: bool = False
    lowest: float = 0.0
    clipped: np.ndarray | None = None
    hidden: np.ndarray | None = None
    gain: np.ndarray | None = None

    @property
    def length(self) -> int:
        return self.data.shape[1]

    @property
    def samples(self) -> int:
        return self.records.values.shape[1]

    @property
    def margin(self) -> int:
        return self.length - self.samples

    @property
    def guided(self) -> bool:
        return self.rays is not None

    @cached_property
    def derived(self) -> dict[tuple, Any]:
        """Its bands and its folds, which are made once."""
        return {}

    @cached_property
    def bridged(self) -> "Problem":
        """Uneven samples joined by straight lines. The search takes its starting points from these, and no more."""
        assert self.sampling is not None
        data, present = self.sampling.bridged(self.data)
        return replace(
            self, records=replace(self.records, uncertainty=None), data=data, sampling=None,
            present=None if present.all() else present, spectrum=levels.power_spectrum(data), hidden=None,
            settings=replace(self.settings, loss="frobenius"),
        )  # fmt: skip

    @cached_property
    def searched(self) -> "Problem":
        """What the search sees: on an even grid, and with any long quiet stretches faded."""
        if self.sampling:
            return self.bridged
        if self.gain is None:
            return self
        rest = np.median(self.data, axis=1, keepdims=True)
        data = rest + self.gain * (self.data - rest)
        return replace(self, data=data, spectrum=levels.power_spectrum(data), gain=None)

    @cached_property
    def target(self) -> np.ndarray:
        """The data, with each sensor's mean where nothing was recorded."""
        if self.present is None:
            return self.data
        known = self.present if self.clipped is None else self.present | self.clipped
        return np.where(known, self.data, np.mean(self.data, axis=1, where=self.present, keepdims=True))

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each sample of `target` counts: 1 if it was recorded, else a little.

        With no weight at all, a fit could dodge a hard pulse by timing it so that only one sensor was
        recording. The little is half the noise's share of the power, so it fades as the data get cleaner.
        """
        if self.present is None or self.sampling:
            return self.mask
        power, floor = self.spectrum
        # A row's mean is no guess for a seam, as each channel has its own level.
        little = 0.5 * floor / power.mean() if self.records.channels == 1 else 0.0
        weights = np.where(self.present, 1.0, little if self.records.prepared else max(little, _LEAST_WEIGHT))
        for unweighted in (self.clipped, self.hidden):
            if unweighted is not None:
                weights[unweighted] = 0.0
        return weights

    @cached_property
    def mask(self) -> np.ndarray:
        """(n, length): 1 where a sample was recorded, else 0."""
        return np.ones_like(self.data) if self.present is None else self.present * 1.0

    @cached_property
    def precision(self) -> np.ndarray:
        """The `weights`, times what the stated uncertainties add to each record's usual one."""
        if self.records.uncertainty is None:
            return self.weights
        stated = np.pad(
            _stated_noise(self.records, self.live), [(0, 0), (0, self.margin)], constant_values=np.nan
        )
        return self.weights * np.nan_to_num(levels.row_quantiles(stated, 0.5)[:, None] / stated, nan=1.0) ** 2

    @cached_property
    def backgrounds(self) -> Backgrounds | None:
        """The smooth curves that are free for each record."""
        if self.background is None:
            return None
        return Backgrounds.under(
            np.pad(_basis(self.records, self.settings, self.log_axis), [(0, 0), (0, self.margin)]), self.mask
        )

    @property
    def seeks_purity(self) -> bool:
        """Whether sources may move alike, so that the data alone do not part them."""
        return is_spectral(self.records, self.settings) or self.bound == 0

    @property
    def is_of_spectra(self) -> bool:
        """Whether these are spectra that are fitted as a `Mixture`."""
        return is_spectral(self.records, self.settings) and is_series(self.records, self.settings)

    @property
    def has_small_shifts(self) -> bool:
        """Whether these are spectra whose shifts are bounded, which makes the search far easier."""
        return self.seeks_purity and self.bound < np.inf

    @property
    def may_leave_noise(self) -> bool:
        """Whether a good fit leaves white noise. Recordings never do, nor do measured spectra."""
        is_table = self.records.kind == Kind.AS_GIVEN and not self.records.prepared
        return is_table and not is_spectral(self.records, self.settings)

    def sampled(self, model: np.ndarray) -> np.ndarray:
        """A `model` (n, length) at the times of the samples in `data`."""
        return self.sampling.of(model) if self.sampling else model

    def recorded(self, samples: np.ndarray) -> np.ndarray:
        """`samples` (n, length) with zero where nothing was recorded, and less any smooth background."""
        samples = samples if self.backgrounds is None else samples - self.backgrounds.of(samples)
        return samples if self.present is None else samples * self.present

    def hiding(self, hidden: np.ndarray) -> "Problem":
        """Without the `hidden` (n, M) samples. A record that would be left with none keeps its own."""
        hidden = np.pad(hidden, [(0, 0), (0, self.margin)]) & (self.mask > 0)
        hidden &= (hidden.sum(axis=1) < self.mask.sum(axis=1) - 1)[:, None]
        present = (self.mask > 0) & ~hidden
        known = present if self.clipped is None else present | self.clipped
        data = levels.bridge_gaps(np.where(known, self.data, np.nan))
        skew = self.records.skew
        return replace(
            self, data=data, present=present, hidden=hidden, spectrum=levels.power_spectrum(data),
            settings=replace(self.settings, loss="frobenius"),
            sampling=None if skew is None else Sampling.of_skew(skew[self.live], present),
        )  # fmt: skip

    def within(self, bound: float) -> "Problem":
        """With each source's delays held to this span, in samples."""
        return replace(self, bound=bound, max_lag=min(self.max_lag, widest_span(bound) / 2))

    def with_seed(self, seed: int) -> "Problem":
        """It shares what is cached, since no seed changes that."""
        seeded = copy.copy(self)
        shared = {name: getattr(self, name) for name in ("derived", "target", "precision")}
        if self.searched is not self:
            shared["searched"] = self.searched
        vars(seeded).update(shared, settings=replace(self.settings, seed=seed))
        return seeded

    def check_count(self, count: int) -> None:
        """Refuse a count of sources that the sensors cannot tell apart."""
        if not 1 <= count < len(self.live):
            raise InputError(
                f"{count} sources cannot be told apart by {len(self.live)} live sensors: "
                f"give --sources from 1 to {len(self.live) - 1}"
            )


def widest_span(longest: float) -> float:
    """How far a source's delays may span. One in line with the array reaches `longest`, and noise needs room."""
    return 1.05 * longest + 4


def is_spectral(records: Records, search: SearchSettings) -> bool:
    """Whether the records are spectra, by their axis or by the settings."""
    return bool(records.axis or search.stretch or search.baseline == "smooth" or search.widths == "free")


def is_series(records: Records, search: SearchSettings) -> bool:
    """Whether they are fitted as a `Mixture`: spectra or records with no delays, and nothing to locate."""
    is_plain = search.solver == "fast" and search.loss == "frobenius"
    is_table = records.sensors is None and not records.prepared and records.skew is None
    return is_plain and is_table and (is_spectral(records, search) or search.max_delay == 0)


def is_of_onsets(problem: Problem) -> bool:
    """Whether the records are log odds at sensors whose positions are known, so that the scan can find the sources."""
    return problem.guided and problem.records.kind == Kind.LOG_ODDS


def _basis(records: Records, search: SearchSettings, log_axis: LogAxis | None) -> np.ndarray:
    """Backgrounds are smooth, or flat, along the axis as it was given."""
    if log_axis is None:
        return spline_basis(records.times)
    return (
        spline_basis(log_axis.fitted) * log_axis.gain if search.baseline == "smooth" else log_axis.gain[None]
    )


def _has_baseline(
    values: np.ndarray, floor: np.ndarray, noise: np.ndarray, records: Records, search: SearchSettings
) -> bool:
    is_measured = search.baseline == "auto" and search.solver == "fast"
    return search.baseline == "fit" or (
        is_measured and (records.prepared or levels.has_floor(values, floor, noise))
    )


def _first_background(
    values: np.ndarray, noise: np.ndarray, records: Records, search: SearchSettings, log_axis: LogAxis | None
) -> np.ndarray | None:
    """A flat floor is a curve too once the spectra are on the logarithmic axis, with its gain."""
    if search.baseline == "smooth":
        return lower_envelopes(values, _basis(records, search, log_axis))
    if log_axis is None or not is_series(records, search):
        return None
    given = values / log_axis.gain
    floor = levels.floors(given, noise)
    return floor[:, None] * log_axis.gain if _has_baseline(given, floor, noise, records, search) else None


def _stated_noise(records: Records, live: np.ndarray) -> np.ndarray:
    """Counts of zero come with an uncertainty of zero, so none is taken as far below its record's usual one."""
    assert records.uncertainty is not None
    stated = np.abs(records.uncertainty[live])
    usual = levels.row_quantiles(np.where(stated > 0, stated, np.nan), 0.5)[:, None]
    return np.maximum(stated, usual / _MOST_TRUST + 1e-300)


def make_problem(records: Records, search: SearchSettings, medium: MediumSettings) -> Problem:
    """Condition the records and settle the settings that were left to ``auto``."""
    if search.widths == "free" and not is_series(records, search):
        raise InputError("--widths free is for spectra, with no sensors' positions: leave one of the two out")
    seam = np.inf
    if records.channels > 1:
        if is_spectral(records, search) or medium.waves > 1:
            raise InputError(
                "three-way data take no --stretch, --widths, smooth --baseline or S wave: leave those out"
            )
        seam = len(records.times) / 2
        if search.max_delay is not None:
            seam = min(widest_span(search.max_delay * records.samples_per_unit), 2 * seam)
        records, search = with_seams(records, seam), replace(search, boundary="circular")
    log_axis = LogAxis.of(records) if search.stretch else None
    at_ceiling = levels.clipped_samples(records.values)
    if log_axis:
        records, at_ceiling = log_axis.records(records), log_axis.marks(at_ceiling)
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

    in_turn = values if records.skew is None else side_by_side(values)
    noise = levels.noise_levels(in_turn)
    is_table = records.kind == Kind.AS_GIVEN and not records.prepared
    is_signed = is_table and signs.is_signed(values, noise) if search.signed is None else search.signed
    if is_signed and search.solver == "paper":
        raise InputError(
            "the records are signed, and the paper's solver is for non-negative ones: leave out --solver paper"
        )
    if records.uncertainty is not None:
        noise = np.fmax(levels.row_quantiles(_stated_noise(records, live), 0.5) / unit, 1e-12)
    background = _first_background(values, noise, records, search, log_axis)
    values = values if background is None else values - background
    floor = levels.floors(values if records.skew is None else in_turn, noise)
    has_baseline = _has_baseline(values, floor, noise, records, search) or (
        is_signed and search.baseline == "auto"
    )
    fits_baseline = background is None and has_baseline
    floor = floor if fits_baseline else np.zeros(len(live))
    signal = values - floor[:, None]
    # A faint spectrum that counted as much as the others would have a component to itself, for its noise.
    scale = levels.sensor_scales(signal.reshape(1, -1) if is_series(records, search) else signal, noise)
    if search.weights == "equal" or search.solver == "paper" or counts or records.kind == Kind.LOG_ODDS:
        scale = np.full(len(live), np.sqrt(np.mean(scale**2)))
    lowest = 0.0
    if fits_baseline and is_table:
        # The search keeps the waveforms above the floor, so that must lie under the troughs of all of them together.
        floor = floor - _TROUGHS * levels.troughs(values, floor, noise)
    if (is_signed or (fits_baseline and is_table and signs.has_dips(values))) and not is_series(
        records, search
    ):
        lowest = -np.inf

    longest = None if search.max_delay is None else search.max_delay * records.samples_per_unit
    if log_axis:
        longest = (
            _USUAL_STRETCH if search.max_delay is None else search.max_delay
        ) * records.samples_per_unit
    bound = np.inf if longest is None else longest
    if bound == 0 and records.sensors is not None:
        raise InputError(
            "with --max-delay 0 there are no delays to locate by: leave out the sensors' positions"
        )
    rays = rays_for(records, live, medium)  # Even a blind search refuses positions that could not locate.
    if search.blind or search.solver != "fast":
        rays = None
    if records.waves > 1 and rays is None:
        raise InputError(
            "an S wave is sought by the sensors' positions: leave out --blind and --solver paper"
        )
    longest = rays.longest_delay() if rays and longest is None else longest

    samples = length = values.shape[1]
    is_cut = records.prepared or search.stretch or background is not None or len(records.files) > 1
    is_cut = is_cut or records.skew is not None  # Uneven times have no period.
    if search.boundary == "open" or (search.boundary == "auto" and is_cut):
        longest = min(samples / 2 if longest is None else longest, samples)
        length = fast_length(samples + int(1.05 * longest) + 4)
    padded = np.pad(
        (values - floor[:, None]) / scale[:, None], [(0, 0), (0, length - samples)], constant_values=np.nan
    )
    present = np.isfinite(padded)
    data = levels.bridge_gaps(padded)
    is_plain = is_table and search.solver == "fast" and records.skew is None
    clipped = (
        np.pad(at_ceiling[live], [(0, 0), (0, length - samples)]) if is_plain and at_ceiling.any() else None
    )
    if clipped is not None:
        present &= ~clipped
    return Problem(
        records=records,
        settings=search,
        data=data,
        present=None if present.all() and background is None else present,
        live=live,
        floor=floor * unit,
        scale=scale * unit,
        fits_baseline=fits_baseline,
        max_lag=min(length / 2, seam / 2, np.inf if longest is None else widest_span(longest) / 2),
        spectrum=levels.power_spectrum(data),
        rays=rays,
        slowness=rays.slowness if rays else None,
        bound=bound,
        log_axis=log_axis,
        background=None if background is None else background * unit,
        sampling=None if records.skew is None else Sampling.of_skew(records.skew[live], present),
        is_signed=is_signed,
        lowest=lowest,
        clipped=clipped,
        gain=levels.quiet_gain(data) if is_plain and not is_spectral(records, search) else None,
    )
