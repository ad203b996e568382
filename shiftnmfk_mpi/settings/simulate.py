"""The settings of the simulator."""

from dataclasses import dataclass

from .declare import choice, non_negative, positive, setting, share, switch, whole
from .run import AMPLITUDE_EXPONENTS


@dataclass(frozen=True)
class SimulateSettings:
    """What scene to make."""

    kind: str = choice(
        "physical",
        ("physical", "random", "inside", "outside", "sound"),
        "sources in space; random weights and delays; one of the paper's two cases; or audio, for prepare",
    )
    sources: int = setting(3, whole(0, 1000), "count of sources", "K")
    sensors: int = setting(16, whole(2), "count of sensors", "N")
    samples: int = setting(180, whole(16), "length of each record", "M")
    noise: float | None = setting(
        None,
        non_negative,
        "RMS of the noise over the signal's (default: 0.02; none in the paper's cases)",
        "SHARE",
    )
    seed: int = setting(0, whole(0), "seed of every random choice", "S")
    dims: int = setting(2, whole(2, 3), "a plane or space", "2|3")
    speed: float | None = setting(
        None,
        positive,
        "in units per sample (default: crosses the array in a tenth of the record); m/s for sound",
        "V",
    )
    outside: int = setting(0, whole(0), "how many of the sources lie outside the array", "K")
    amplitude_law: str = choice("1/sqrt(r)", tuple(AMPLITUDE_EXPONENTS), "how weights fall with distance")
    gain_spread: float = setting(0.0, share, "sensor gains differ from one by up to this", "SHARE")
    similarity: float | None = setting(None, share, "cosine between the first two waveforms", "COSINE")
    cut: bool = setting(False, switch, "let the ends of the record cut pulses, with no wrap-around")
    gaps: float = setting(0.0, share, "share of the samples that is missing, in runs", "SHARE")
    floor: float = setting(0.0, non_negative, "largest baseline, over the RMS of the signal", "X")
    dead: int = setting(0, whole(0), "how many sensors record nothing", "N")
    seconds: float = setting(4.0, positive, "length of the sound", "S")
    emission: float = setting(
        0.02, positive, "typical length of one sound: 0.02 knocks, 0.5 is drawn out", "S"
    )
    echoes: float = setting(0.2, non_negative, "energy of a sound's echoes over its own", "X")
