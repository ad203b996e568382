"""Three-way records, whose channels share each row's weights and delays.

The channels are laid end to end, each followed by a seam of missing samples that no delay can cross. They are then one
record, with one long waveform for each source, so the solver needs to know nothing of them.
"""

from dataclasses import replace

import numpy as np

from ..data.records import Records
from ..support.fourier import fast_length


def with_seams(records: Records, longest: float) -> Records:
    """For delays that span up to `longest` samples."""
    by_channel = records.values.reshape(len(records.values), records.channels, -1)
    seam = fast_length(by_channel.shape[2] + int(longest) + 1) - by_channel.shape[2]
    seamed = np.pad(by_channel, [(0, 0), (0, 0), (0, seam)], constant_values=np.nan)
    return replace(records, values=seamed.reshape(len(seamed), -1), seam=seam)


def by_channel(H: np.ndarray, records: Records) -> list[np.ndarray]:
    """Waveforms (K, length) as (K, channels, M), and their seams."""
    apart = H.reshape(len(H), records.channels, H.shape[1] // records.channels)
    return np.split(apart, [len(records.times)], axis=2)
