"""One lag for each of several records, from the correlations of all their pairs."""

import numpy as np
from scipy import fft

_REFERENCE_RECORDS = 3  # The search starts from each of these.
_PASSES = 2  # Over all the records.


def correlations(records: np.ndarray, reach: int) -> np.ndarray:
    """(2 reach + 1, N, N) from (N, T, F): how alike two are if the first is later by each lag from -`reach` on."""
    records = records / (np.sqrt(np.einsum("ntf,ntf->n", records, records))[:, None, None] + np.float32(1e-9))
    size = fft.next_fast_len(records.shape[1] + 2 * reach + 1, real=True)
    spectra = fft.rfft(records, size, axis=1).transpose(1, 0, 2)
    table = fft.irfft(spectra @ spectra.conj().transpose(0, 2, 1), size, axis=0)[np.arange(-reach, reach + 1)]
    return table * ~np.eye(len(records), dtype=bool)


def aligned_lags(table: np.ndarray) -> tuple[float, np.ndarray]:
    """The highest mean of the pairs' `correlations` that is found, and the lags (N,) that give it."""
    references = np.argsort(-table.max(axis=0).sum(axis=0), kind="stable")[:_REFERENCE_RECORDS]
    return max((_climbed(table, n) for n in references), key=lambda found: found[0])


def _climbed(table: np.ndarray, reference: int) -> tuple[float, np.ndarray]:
    every, reach = np.arange(table.shape[1]), len(table) // 2
    lags, padded = np.arange(-reach, reach + 1), np.pad(table, [(2 * reach, 2 * reach), (0, 0), (0, 0)])
    found = lags[table[:, :, reference].argmax(axis=0)] * (every != reference)
    for n in np.tile(every, _PASSES):
        found[n] = lags[padded[3 * reach + lags[:, None] - found, n, every].sum(axis=1).argmax()]
    pairs = padded[3 * reach + found[:, None] - found, every[:, None], every]
    return float(pairs.sum()) / len(every) / (len(every) - 1), found
