"""Spikes, as from cosmic rays: far sharper than the peaks, and in one spectrum alone."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ..data.records import Records
from ..support.levels import noise_levels
from ..support.wording import brief_list, counted

# How far a spike stands above its neighbours.
_ABOVE_NOISE = 8.0  # Times the noise.
_ABOVE_FLANKS = 3.0  # Times what they rise themselves.
# The other spectra show little of a spike near it.
_UNSHARED_SHARE = 0.25
_NEARBY_SAMPLES = 4


def without_spikes(records: Records) -> Records:
    """With each spike of one or two samples marked as missing, and a warning."""
    values = np.where(np.isfinite(records.values), records.values, np.nanmedian(records.values))
    around = median_filter(values, (1, 5), mode="mirror")
    excess, flanks = values - around, np.abs(around - median_filter(values, (1, 21), mode="mirror"))
    others = np.sort(maximum_filter1d(excess, 2 * _NEARBY_SAMPLES + 1), axis=0)[-min(3, len(values))]
    least = np.maximum(_ABOVE_NOISE * noise_levels(values)[:, None], _ABOVE_FLANKS * flanks)
    spikes = (
        (excess > np.maximum(least, others / _UNSHARED_SHARE)) & (excess > 0) & np.isfinite(records.values)
    )
    if not spikes.any():
        return records
    places = [f"{records.names[n]} at {records.times[m]:g}" for n, m in np.argwhere(spikes)]
    warning = (
        f"{counted(len(places), 'sample')} of isolated spikes were taken as missing: {brief_list(places)}"
    )
    return replace(
        records, values=np.where(spikes, np.nan, records.values), warnings=(*records.warnings, warning)
    )
