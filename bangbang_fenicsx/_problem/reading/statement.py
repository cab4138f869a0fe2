"""What the user stated, as text: for the summary, for messages, and to name what changed before a resumed run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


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
