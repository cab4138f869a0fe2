"""What the user stated, as text: for the summary, for messages, and to name what changed before a resumed run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._base.errors import InputError
from ..._base.keys import check_table

_LONGEST_LABEL = 30


@dataclass(frozen=True)
class Origin:
    """The problem file that a problem was read from."""

    path: str
    mesh: Mapping[str, Any]
    """Its section [mesh]."""


def as_text(**sections: Any) -> dict[str, str]:
    """The inputs as text, by their keys in a problem file."""
    lines: dict[str, str] = {}

    def add(key: str, value: Any) -> None:
        if isinstance(value, Mapping):
            for name, item in value.items():
                add(f"{key}.{name}", item)
        elif isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
            for number, item in enumerate(value, start=1):
                add(f"{key}[{number}]", item)
        elif value is not None:
            is_text = isinstance(value, str | int | float | list | tuple)
            lines[key] = f"{value!s:.2000}" if is_text or not callable(value) else "(given in Python)"

    for section, content in sections.items():
        add(section, content)
    return lines


def read_units(table: Any) -> dict[str, str]:
    """The user's labels for the report."""
    labels = check_table(table, "units", ("state", "length", "power", "time"))
    for name, label in labels.items():
        if not isinstance(label, str) or not label.isprintable() or len(label) > _LONGEST_LABEL:
            raise InputError(
                f'units.{name}: give a short label in quotes, such as "°C", "m" or "W"; found {label!r:.40}.'
            )
    return {name: label.strip() for name, label in labels.items()}
