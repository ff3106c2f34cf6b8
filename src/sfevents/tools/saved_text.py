"""Small files, in whatever encoding and line endings people save them with."""

import codecs
import re
from pathlib import Path

from sfevents.errors import ConfigError
from sfevents.tools.text import cause

_LARGEST_FILE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, what: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read {what} ({cause(error)}). Check its path.") from None
    if len(data) > _LARGEST_FILE:
        raise ConfigError(f"{path} is over 1 MB, too large for {what}. Check its path.")
    return data


def decode_text(data: bytes, path: Path) -> str:
    """UTF-8, UTF-16 or Windows-1252, with any line ending."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    # A file that is partly UTF-8 would be garbled without a sound as Windows-1252.
    legacy = ["cp1252"] if data.decode(errors="ignore").isascii() else []
    for encoding in marked or ["utf-8", *legacy]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise ConfigError(f"{path} is not text in one encoding that sfevents knows. Save it as UTF-8.")
