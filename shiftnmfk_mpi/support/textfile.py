"""Opening the user's files, and decoding text however it was saved. Imports nothing heavy."""

import gzip
import io
import re
import zlib
from pathlib import Path

import charset_normalizer

from .errors import InputError
from .memory import most_text
from .wording import size_text

# Code pages agree on digits and delimiters, so taking another for Windows-1252 can only misspell a name.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_GZIP_MARK = b"\x1f\x8b"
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
    except (EOFError, OSError, zlib.error):
        raise InputError(f"{path}: is cut short or damaged; copy or save it again") from None
    decoded = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=10).best()
    text = str(decoded)
    if decoded is None or any(control in text for control in _CONTROLS):
        raise InputError(
            f"{path}: is cut short, damaged or in a format that is not read; save it as plain text"
        )
    if decoded.encoding == "cp1252" and warnings is not None and (odd := _NOT_WESTERN.search(text)):
        warnings.append(
            f"{path}: is not UTF-8 and was read as Windows-1252, so {odd[0]!r} may be misspelt; save it as UTF-8"
        )
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return text
