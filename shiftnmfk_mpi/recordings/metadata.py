"""What recorders say in a WAV file's GUANO, wamd (Wildlife Acoustics) and bext (Broadcast Wave) chunks."""

import re
import struct
from typing import NamedTuple

# A wamd chunk is a series of fields, each after its tag and its length.
_WAMD_FIELD = struct.Struct("<HI")
_WAMD_START, _WAMD_EXPANSION = 0x05, 0x0F
_BLANKS = "\0 \t\r"


class Metadata(NamedTuple):
    """The `guano` fields by name, the `bext` chunk, and the start and the time expansion in the wamd chunk."""

    guano: dict[str, str]
    bext: bytes
    wamd_start: str
    wamd_expansion: int

    def true_rate(self, rate: float) -> tuple[float, str]:
        """At which a file was recorded that plays at this `rate`, and any doubt about that.

        A bat detector may slow its sound by a factor, so that people can hear it.
        """
        said = self.guano.get("TE") or str(self.wamd_expansion or 1)
        factor, stated = _number(said), _number(self.guano.get("Samplerate", ""))
        if not factor:
            return rate, f"its time expansion (TE) is no positive number, so it was read at {rate:g} Hz"
        # Without a factor, another Samplerate only shows that the file was resampled.
        if factor == 1 or not stated:
            return rate * factor, ""
        if abs(stated - rate * factor) < factor:  # The header holds the slowed rate in whole Hz.
            return stated, ""
        true = rate if stated == rate else rate * factor
        return true, (
            f"its GUANO Samplerate is not TE times the rate in its header, and it was read at {true:g} Hz; if it "
            "was recorded at another rate, correct those fields"
        )


def read_metadata(chunks: dict[bytes, bytes]) -> Metadata:
    """From the bodies of a file's chunks, by name."""
    lines = (line.partition(":") for line in chunks.get(b"guan", b"").decode(errors="replace").split("\n"))
    guano = {name.strip(_BLANKS): value.strip(_BLANKS) for name, _, value in lines}
    wamd, fields, at = chunks.get(b"wamd", b""), {}, 0
    while at + _WAMD_FIELD.size <= len(wamd):
        tag, size = _WAMD_FIELD.unpack_from(wamd, at)
        at += _WAMD_FIELD.size + size
        fields[tag] = wamd[at - size : at]
    start = fields.get(_WAMD_START, b"").decode(errors="replace").strip(_BLANKS)
    expansion = int.from_bytes(fields.get(_WAMD_EXPANSION, b"")[:2], "little")
    return Metadata(guano, chunks.get(b"bext", b""), start, expansion)


def _number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"\d{1,9}(\.\d*)?", text) else None
