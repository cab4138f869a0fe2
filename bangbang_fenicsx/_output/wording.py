"""A summary's numbers and entries in the user's own words and units."""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

_POWERS = {0: "", 1: "", 2: "²", 3: "³"}


def number(value: float, digits: int = 4) -> str:
    """Without an exponent, where that is short."""
    if not value or not 1e-4 <= abs(value) < 1e7:
        return f"{value + 0.0:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def is_number(text: str | None) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text or ""))


def percent(share: float) -> str:
    if 0 < share < 1e-3:
        return "under 0.1%"
    return "over 99%" if 0.99 < share < 1 - 1e-9 else f"{100 * share:.{0 if share >= 0.1 else 1}f}%"


class Wording:
    """A run of an earlier release has no units and no places."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        self.summary, self._stated, units = summary, summary["problem"], summary.get("units", {})
        self.state_unit, self.length_unit, self._power = (units.get(each, "") for each in ("state", "length", "power"))
        self.time_unit = units.get("time", "")
        self.is_simulation = summary.get("command") in ("simulate", "layout")
        self.is_heat = not self._power or self._power.endswith("W")

    def _per_length(self, exponent: int) -> str:
        if not (self._power and exponent):
            return self._power
        return f"{self._power}/{self.length_unit}{_POWERS[exponent]}" if self.length_unit else ""

    @property
    def total_unit(self) -> str:
        """A flat 2D mesh stands for a unit of depth."""
        summary = self.summary
        return self._per_length(
            0 if summary.get("plate") else 3 - summary["dimension"] - summary.get("axisymmetric", 0)
        )

    def density_unit(self, on: str) -> str:
        return self._per_length(3 if on == "cells" else 2)

    def state(self, value: float, digits: int = 4) -> str:
        return with_unit(number(value, digits), self.state_unit)

    def total(self, value: float) -> str:
        return with_unit(number(value), self.total_unit)

    def point(self, point: Sequence[float]) -> str:
        size = max(map(abs, point))
        return with_unit(f"({', '.join(number(0 if abs(x) < 1e-9 * size else x) for x in point)})", self.length_unit)

    def time(self, value: float) -> str:
        return with_unit(number(value), self.time_unit)

    def energy(self, value: float) -> str:
        """A total, integrated over time."""
        power, slash, length = self.total_unit.partition("/")
        product = power[:-1] + "J" if power.endswith("W") and self.time_unit == "s" else f"{power}·{self.time_unit}"
        return with_unit(
            number(value), (product + slash + length) * bool(power and self.time_unit and "/" not in self._power)
        )

    def setting_unit(self, control: Mapping[str, Any]) -> str:
        return self.total_unit if control.get("total") else self.density_unit(control["on"])

    def setting(self, control: Mapping[str, Any], key: str = "value") -> str:
        return with_unit(number(control[key], 6), self.setting_unit(control))

    def stated(self, key: str) -> str | None:
        """What the user wrote for a key. One table may stand for a list of one."""
        text = self._stated.get(key, self._stated.get(key.replace("[1]", "", 1)))
        if text and key.endswith(("where", "boundary", "interface")) and text.startswith(("[", "(")):
            with suppress(ValueError, SyntaxError, TypeError):
                return ", ".join(map(str, ast.literal_eval(text)))
        return text and re.sub(r"^(-?\d+)\.0$", r"\1", text)

    def entry(self, name: str) -> str:
        """An entry of the balance, by its place if it has one."""
        if name == "default boundary":
            return "the rest of the boundary"
        plain = {"equation.velocity": "the flow", "storage": "storage in the part"}.get(
            name, name.replace("equation.", "the ")
        )
        where = self.stated(f"{name.removesuffix('.nonlinearity')}.where")
        if where is None:
            return plain
        kind = "the source in " if name.startswith("equation") else "the source on " * name.startswith("interface")
        return kind + where + " (its nonlinearity)" * name.endswith(".nonlinearity")


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def label(name: str, unit: str) -> str:
    """Of an axis."""
    return f"{name} ({unit})" if unit else name
