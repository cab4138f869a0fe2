"""What a run assumed: each material, boundary condition and interface, the defaults among them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..wording import Wording, with_unit
from .colours import MATERIALS, nth_colour
from .saved import Saved

FACES = ("back", "front")
_PROPERTIES = (
    "equation.diffusion",
    "equation.capacity",
    "mesh.thickness",
    "equation.reaction",
    "equation.velocity",
    "equation.nonlinearity",
)


@dataclass(frozen=True)
class Assumption:
    where: str
    text: str
    regions: dict[str, list[int]] = field(default_factory=dict)
    """Of the "cells", the "facets", or a plate's "back" or "front"."""
    mark: str = ""
    """What stands for it in the pictures."""
    colour: str = ""


def materials(saved: Saved) -> list[Assumption]:
    """Regions with the same data are one."""
    groups: dict[str, tuple[dict[str, None], list[int]]] = {}
    for region in np.unique(saved.state.numbers).tolist() if saved.places else ():
        found = [each for key in (*_PROPERTIES, "equation.source") if (each := _property(saved, key, region))]
        wheres, regions = groups.setdefault("; ".join(text for _, text in found), ({}, []))
        wheres |= dict.fromkeys(where for where, _ in found if where)
        regions.append(region)
    rest = "the rest" if len(groups) > 1 else "everywhere"
    return [
        Assumption(
            "; ".join(wheres) or rest, text, {"cells": regions}, _letters(number), MATERIALS[number % len(MATERIALS)]
        )
        for number, (text, (wheres, regions)) in enumerate(groups.items())
    ]


def _letters(number: int) -> str:
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _property(saved: Saved, key: str, region: int) -> tuple[str, str] | None:
    """The `where` that gives it in a region, if any, and its text."""
    words, name = saved.words, key.partition(".")[2]
    unit = words.length_unit * (name == "thickness")
    for entry, place in saved.places.items():
        if entry.startswith(f"{key}[") and region in place["regions"]:
            item = entry.removesuffix(".where")
            total = words.stated(f"{item}.total")
            value = (
                f"{with_unit(total, words.total_unit)} in all"
                if total
                else with_unit(words.stated(f"{item}.value") or "", unit)
            )
            return words.stated(entry) or "", f"{name} {value}"
    is_needed = name == "diffusion" or (name == "capacity" and "end_time" in saved.summary)
    text = words.stated(key) or ("1 (the default)" if is_needed else None)
    return ("", f"{name} {with_unit(text, unit)}") if text else None


def conditions(saved: Saved) -> list[Assumption]:
    found = [*_stated(saved), *_defaults(saved)] if saved.places and saved.surface else []
    return [replace(each, mark=str(n + 1), colour=nth_colour(n)) for n, each in enumerate(found)]


def _stated(saved: Saved) -> Iterator[Assumption]:
    words = saved.words
    for section, describe in (("boundary", _condition), ("interface", _interface)):
        for number in range(1, len(saved.summary["problem"]) + 1):
            if (where := words.stated(f"{section}[{number}].where")) is None:
                break
            keys = {
                part: f"{section}[{number}].where{'' if part == 'facets' else ' ' + part}"
                for part in ("facets", *FACES)
            }
            regions = {part: saved.places[key]["regions"] for part, key in keys.items() if key in saved.places}
            yield Assumption(where, describe(words, f"{section}[{number}]"), regions)


def _defaults(saved: Saved) -> Iterator[Assumption]:
    assert saved.surface is not None
    places, stated = saved.places, [*_stated(saved)]
    taken = {region for each in stated for region in each.regions.get("facets", [])}
    for key, where, text in (
        ("default boundary", "the rest of the boundary", "held at 0 (the default)"),
        ("boundary on the axis", "the axis", "no flux, by symmetry"),
    ):
        if regions := places.get(key, {}).get("regions"):
            taken |= set(regions)
            yield Assumption(where, text, {"facets": regions})
    heated = (
        each["regions"]
        for key, each in places.items()
        if re.fullmatch(r"control.*\.boundary", key) and each["on"] == "facets"
    )
    if regions := sorted(set().union(*heated) - taken):
        yield Assumption("under the controls", "insulated, but for the control (the default)", {"facets": regions})
    cells = set(np.unique(saved.state.numbers).tolist()) if saved.summary["plate"] else set()
    bare = {face: sorted(cells.difference(*(each.regions.get(face, []) for each in stated))) for face in FACES}
    if faces := {face: regions for face, regions in bare.items() if regions}:
        names = (face if len(regions) == len(cells) else f"the rest of the {face}" for face, regions in faces.items())
        yield Assumption(", ".join(names), "insulated, but for any control (the default)", faces)


def _condition(words: Wording, key: str) -> str:
    def stated(name: str) -> str | None:
        return words.stated(f"{key}.{name}")

    parts = []
    if value := stated("dirichlet"):
        parts.append(f"held at {with_unit(value, words.state_unit)}")
    if value := stated("robin.coefficient"):
        parts.append(
            f"film coefficient {value}, to an ambient at {with_unit(stated('robin.ambient') or '0', words.state_unit)}"
        )
    parts += ["insulated"] if stated("neumann") == "0" else _inflow(words, f"{key}.neumann")
    return "; ".join(parts + [f"outflow {value}" for value in filter(None, [stated("nonlinearity")])])


def _interface(words: Wording, key: str) -> str:
    resistance = words.stated(f"{key}.resistance")
    return "; ".join(
        [f"contact resistance {resistance}" if resistance else "perfect contact", *_inflow(words, f"{key}.source")]
    )


def _inflow(words: Wording, key: str) -> list[str]:
    if total := words.stated(f"{key}.total"):
        return [f"inflow {with_unit(total, words.total_unit)} in all"]
    return [f"inflow {with_unit(value, words.density_unit('facets'))}" for value in filter(None, [words.stated(key)])]
