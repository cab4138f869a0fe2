"""Check the keys of a table, be it a section of a problem file or a dictionary in Python."""

from collections.abc import Mapping, Sequence
from typing import Any

from .errors import InputError, suggest


def check_table(table: Any, place: str, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    """The table with its keys in lower case."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: give a table with the keys {', '.join(known)}; found {table!r:.60}.")
    prefix = f"{place}." if place else ""
    checked: dict[str, Any] = {}
    for written, value in table.items():
        key = str(written).strip().casefold()
        if key not in known:
            raise InputError(f"{prefix}{written!s:.60}: unknown key. {suggest(key, known)}")
        if key in checked:
            raise InputError(f"{prefix}{written}: given twice, in different letter case. Remove one.")
        checked[key] = value
    for key in required:
        if key not in checked:
            raise InputError(f"{prefix}{key}: missing. Add it.")
    return checked


def entry_of(key: str) -> str:
    """The entry of a list that holds a key, such as boundary[2] for boundary[2].robin.ambient. Else the key itself."""
    return key[: key.find("]") + 1] or key.removesuffix(".total")
