"""How well one count of sources did."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SweepRow:
    """One line of the sweep.

    Attributes
    ----------
    sources, restarts, kept
        The count D, its finished restarts, and those left after elimination.
    dropped
        How many each rule dropped.
    error
        The mean R of the kept restarts, or the least R when none was kept.
    silhouette, lowest_silhouette
        Over all clusters and of the worst; None with fewer than two restarts kept.
    evidence
        Minus the decimal logarithm of the chance that the weakest source is false.
    leaves_noise
        Whether the residual looks like white noise. That of recordings never does, so there it says
        whether the weakest source is mere chance.
    copies
        How many of the sources of a recording only repeat another's waveform.
    """

    sources: int
    restarts: int
    kept: int
    dropped: dict[str, int]
    error: float
    silhouette: float | None = None
    lowest_silhouette: float | None = None
    evidence: float | None = None
    leaves_noise: bool = False
    copies: int = 0
