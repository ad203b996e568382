"""Opening the user's files, and decoding text however it was saved. Imports nothing heavy."""

import codecs
import gzip
import io
import re
import zlib
from contextlib import suppress
from pathlib import Path

from .errors import InputError
from .limits import most_text
from .wording import size_text

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_GZIP_MARK = b"\x1f\x8b"
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]+")
# Western words seldom have three letters in a row that ASCII lacks. Other scripts have little else.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3,20}")
# These are looked for one by one, which on a large file is far quicker than a regular expression.
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 26))]
_REPLACEMENTS = dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", "") | dict.fromkeys(
    ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"), "\n"
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    """The file's content, or the first `most` bytes of it."""
    try:
        with open(path, "rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check the path and its rights"
        ) from None


def read_text(path: Path, warnings: list[str] | None = None) -> str:
    """The file's text, with plain line ends and without byte-order marks. It may be gzipped. Adds to `warnings`."""
    most = most_text()
    too_large = InputError(
        f"{path}: has more than the {size_text(most)} of text that can be read here; save it as .npy or HDF5"
    )
    if path.is_file() and path.stat().st_size > most:
        raise too_large
    content = read_bytes(path)
    try:
        if content.startswith(_GZIP_MARK):
            with gzip.open(io.BytesIO(content)) as packed:
                if packed.seek(most + 1) > most:  # It unpacks, and keeps nothing.
                    raise too_large
            content = gzip.decompress(content)
        text, is_guessed = _decode(content)
    except (UnicodeDecodeError, EOFError, OSError, zlib.error):
        raise InputError(f"{path}: is cut short or damaged; copy or save it again") from None
    if any(control in text for control in _CONTROLS):
        raise InputError(f"{path}: is damaged or in a format that is not read; save it as plain text")
    if is_guessed and warnings is not None and (odd := _NOT_WESTERN.search(text)):
        warnings.append(
            f"{path}: is not UTF-8 and was read as Windows-1252, so {odd[0]!r} may be misspelt; save it as UTF-8"
        )
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return text


def _decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    for marks, encoding in _MARKED_ENCODINGS.items():
        if content.startswith(marks):
            return content.decode(encoding), False
    # Unmarked UTF-16 shows by the zero half of every ASCII character.
    even, odd = content[0:4096:2], content[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return content.decode(encoding), False
    with suppress(UnicodeDecodeError):
        return content.decode(), False
    # What is not UTF-8 is taken as Windows-1252. Code pages agree on digits and delimiters, so a wrong
    # guess can only misspell a name.
    return _NOT_UTF8.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
        content.decode(errors="surrogateescape"),
    ), True
