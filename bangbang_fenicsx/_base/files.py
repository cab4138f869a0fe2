"""Files that a problem names, as any system spells and encodes them."""

import codecs
import os
import unicodedata
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes) -> str | None:
    """None if it is no text."""
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw:  # UTF-16 without its mark
        encodings = ["utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"]
    for encoding in encodings or ("utf-8-sig", "cp1252", "latin-1"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def locate(name: str, folder: Path) -> Path:
    """The path as written, or as another system spells its separators and accents."""
    spellings = [
        name,
        *(unicodedata.normalize(form, name.strip().replace("\\", "/")) for form in ("NFC", "NFD")),
    ]
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings if "\0" not in name]  # noqa: PTH111
    return next((path for path in paths if os.path.exists(path)), folder / name)  # noqa: PTH110
