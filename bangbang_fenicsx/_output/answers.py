"""What an engineer asks of a run, in plain words: for the top of its report, and for its last lines."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .findings import digits_to_tell
from .wording import Wording, number, percent, with_unit

_NOISE = 1e-9
"""Of the largest entry of the balance: a smaller one is round-off."""
_MOST_LISTED = 6
_LIMITS = {
    "constraints.state_upper": "the upper limit of the state",
    "constraints.state_lower": "the lower limit of the state",
    "constraints.budget": "the budget",
}


class Flow(NamedTuple):
    """An entry of the balance."""

    name: str
    amount: str
    share: float
    """Of all that enters."""


def deviation(words: Wording) -> list[str]:
    """Is the target met?"""
    summary, lines = words.summary, arrival(words)
    if (worst := summary.get("worst_deviation")) is not None:
        side, place = "above" if worst > 0 else "below", words.point(summary["max_deviation_at"])
        lines.append(f"At worst, the state is {words.state(abs(worst), 3)} {side} the target, at {place}.")
    if (rms := summary.get("rms_deviation")) is not None:
        lines.append(f"The root-mean-square deviation is {words.state(rms, 3)}.")
    if (plain := summary.get("uniform_rms_deviation")) is not None and summary["uniform_ndofs"]:
        lines.append(f"With the best uniform setting of each control, it would be {words.state(plain, 3)}.")
    elif summary.get("uniform_ndofs") and not words.is_simulation:
        lines.append("No uniform setting of the controls was found that keeps the bounds and the limits.")
    return lines


def arrival(words: Wording) -> list[str]:
    """When does a run in time end?"""
    if (end := words.summary.get("end_time")) is None:
        return []
    lines, reach = [], words.summary.get("reach")
    if reach and words.summary["reached"]:
        lines.append(f"The least time to come within {words.state(reach)} of the target is {words.time(end)}.")
    elif reach:
        nearest = words.state(words.summary["nearest_deviation"], 3)
        lines.append(f"The state cannot come within {words.state(reach)} of the target, but only within {nearest}.")
    return [*lines, f"The deviations and totals are those at the end, t = {words.time(end)}."]


def switches(words: Wording, control: Mapping[str, Any]) -> str:
    return _listed([words.time(each) for each in control["switching_times"]], "; ") or "never"


def state_range(words: Wording) -> str:
    low, high = words.summary["state_min"], words.summary["state_max"]
    digits = 4 if low == high else max(4, digits_to_tell(low, high))
    return f"from {number(low, digits)} to {words.state(high, digits)}" + " over the whole run" * (
        "end_time" in words.summary
    )


def flows(words: Wording, sign: int) -> list[Flow]:
    """What enters, or for the sign -1 what leaves, from the largest on."""
    entries = words.summary.get("balance", [])
    whole = sum(abs(each["inflow"]) for each in entries) / 2
    return [
        Flow(
            each["name"] if each["kind"] == "control" else words.entry(each["name"]),
            words.total(amount),
            amount / whole,
        )
        for each in sorted(entries, key=lambda each: -sign * each["inflow"])
        if (amount := sign * each["inflow"]) > _NOISE * whole
    ]


def at_bounds(control: Mapping[str, Any]) -> str:
    """Where an optimal control lies, between its bounds."""
    sets = {key: measure for key, measure in control.get("control_measure", {}).items() if measure > 0}
    names = {
        "upper": "at its upper bound",
        "between": "between its bounds",
        "zero": "zero",
        "lower": "at its lower bound",
    }
    if len(sets) == 1:
        return names[next(iter(sets))]
    return ", ".join(f"{percent(sets[key] / sum(sets.values()))} {text}" for key, text in names.items() if key in sets)


def limits(words: Wording) -> list[tuple[str, str]]:
    """The status of each, and a sentence. A control's own bounds come up only if they are broken."""
    lines, controls = [], words.summary.get("controls", [])
    for each in words.summary.get("limits", []):
        status, key = each["status"], each["name"]
        if key in _LIMITS:
            name, unit = _LIMITS[key], words.total_unit if key.endswith("budget") else words.state_unit
        elif status == "broken":
            entry, _, side = key.rpartition(".")
            control = controls[int(entry.partition("[")[2].rstrip("]") or 1) - 1]
            name = f"the {side} bound of {control['name']}"
            unit = words.setting_unit(control)
        else:
            continue
        margin = with_unit(number(abs(each["value"] - each["limit"]), 3), unit)
        place = f" at {words.point(each['at'])}" if each["at"] else ""
        place += f"{' and' if place else ' at'} t = {words.time(each['time'])}" if "time" in each else ""
        ending = {"reached": f"is reached{place}", "broken": f"is broken by {margin}{place}"}.get(status)
        ending = ending or f"is kept, with {margin} to spare"
        lines.append((status, f"{name[0].upper()}{name[1:]}, {with_unit(number(each['limit'], 6), unit)}, {ending}."))
    return lines


def layout(words: Wording) -> list[str]:
    """What was laid out, and how far it is from the best that any heater could do."""
    if not (facts := words.summary.get("layout")):
        return []
    count, objective, best = len(facts["zones"]), words.summary["objective"], facts["best_objective"]
    what = "an on/off pattern" if facts["kind"] == "on-off" else f"{count} zone{'s' * (count > 1)}"
    lines = [
        f"The layout is {what}, with no feature below {with_unit(number(facts['feature'], 3), words.length_unit)}."
    ]
    lines += ["No further zone was found that gains anything."] * (count < len(facts["rms_by_zone_count"]))
    lines.append(f"The best control of any shape deviates by {words.state(facts['best_rms_deviation'], 3)}.")
    if objective < 2 * best:
        lines.append(f"The layout's objective is {100 * (objective / best - 1):.1f}% above that control's.")
    elif objective < 1e6 * best:
        lines.append(f"The layout's objective is {number(objective / best, 3)} times that control's.")
    if facts["no_drawing"]:
        lines.append(
            f"There is no drawing of the control's place, since {facts['no_drawing']}. The zones are tags of zones.msh."
        )
    if not facts["keeps_constraints"]:
        lines.append(
            "No layout was found that keeps the constraints. This one misses them least: allow more zones, or a "
            "smaller feature."
        )
    return lines


def zones(words: Wording) -> list[tuple[str, str, str, str]]:
    """The name, the area, the setting and the total of each."""
    facts = words.summary["layout"]
    control = next(each for each in words.summary["controls"] if each["name"] == facts["control"])
    is_volume = facts["no_drawing"] and control["on"] == "cells"
    unit = words.length_unit and words.length_unit + "²³"[bool(is_volume)]
    return [
        (
            each["name"],
            with_unit(number(each["area"]), unit),
            words.setting(control | each | {"total": False}),
            words.total(each["total"]),
        )
        for each in facts["zones"]
    ]


def in_short(summary: Mapping[str, Any]) -> list[str]:
    """For the terminal."""
    words, controls = Wording(summary), summary["controls"]
    each_control = _listed([f"{each['name']} {words.total(each['integral'])}" for each in controls])
    lines = [*deviation(words), f"The state ranges {state_range(words)}."]
    if controls:
        whole = words.total(summary["control_integral"])
        lines.append(f"The controls take {whole}: {each_control}." if controls[1:] else f"The control takes {whole}.")
    for verb, found in (("enters by", flows(words, 1)), ("leaves by", flows(words, -1))):
        if found and not {each.name for each in found} <= {each["name"] for each in controls}:
            shares = [each.name + f" ({percent(each.share)})" * (len(found) > 1) for each in found]
            lines.append(f"{'Heat' if words.is_heat else 'The substance'} {verb}: {_listed(shares, '; ')}.")
    for side in ("upper", "lower"):
        sets = [(each["name"], each.get("control_measure", {})) for each in controls]
        shares = [
            f"{name} ({percent(share)})" for name, own in sets if own and (share := own[side] / sum(own.values()))
        ]
        lines += [f"At the {side} bound: {_listed(shares)}."] * bool(shares)
    lines += [
        f"Over the run, {each['name']} takes {words.energy(each['energy'])}. It switches: {switches(words, each)}."
        for each in controls
        if "energy" in each
    ]
    lines += [text for _, text in limits(words)] + layout(words)
    rows = zones(words) if "layout" in summary else []
    return lines + [f"  {name}: {setting} on {area}, or {whole}" for name, area, setting, whole in rows]


def _listed(texts: list[str], separator: str = ", ") -> str:
    more = len(texts) - _MOST_LISTED
    return separator.join(texts[:_MOST_LISTED]) + f"{separator}and {more} more" * (more > 0)
