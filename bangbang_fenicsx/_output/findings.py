"""How accurate a run is, for its last lines and its report."""

import math
from collections.abc import Mapping
from typing import Any

from .wording import Wording

_DIGITS = 6
_SLIVER = 1e-3
"""A ramp on less than this share of the region is what is left of a sharp edge, and needs no smoothing."""


def with_error(value: float, error: float) -> str:
    """The error to two digits, rounded up, and the value to the same place."""
    error = max(error, 1e-15 * abs(value))
    if not error:
        return f"{value:g} ± 0"
    place = math.floor(math.log10(error)) - 1
    error = math.ceil(error / 10.0**place - 1e-9) * 10.0**place
    value = round(value, -place)
    if place <= 0 and (place >= -6 or abs(value) >= 0.01):
        return f"{value:.{-place}f} ± " + (f"{error:.{-place}f}" if place >= -6 else f"{error:.1e}")
    digits = max(math.floor(math.log10(abs(value))) - place, 0) if value else 0
    return f"{value:.{digits}e} ± {error:.1e}"


def findings(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Names and their values. The objective comes first, if there is one. A run of an earlier release has fewer."""
    objective, gap, error = summary["objective"], summary["gap"], summary.get("estimate_objective")
    lines = []
    if error is not None:
        lines.append(("Objective", with_error(objective, error)))
    elif objective is not None:
        lines.append(
            ("Objective", f"{with_error(objective, (gap or 0) + 1e-9 * objective).partition(' ±')[0]} on this mesh")
        )
    if "reach" in summary:
        end, spread = summary["end_time"], summary.get("estimate_end_time")
        lines.append(
            (
                "Least time" if summary["reached"] else "Time",
                f"{end:.6g} on this mesh" if spread is None else with_error(end, spread),
            )
        )
    if gap is not None:
        goal = "stationarity" if is_stationary(summary) else "the optimum"
        lines.append((f"Certified gap to {goal} on this mesh", f"{gap:.1e}"))
    if (error := summary.get("estimate_state")) is not None:
        typical = Wording(summary).state(error / math.sqrt(summary["measure"]), 2)
        lines.append(("Error of the state, from the mesh", f"about {typical}, as a root mean square"))
    if (share := summary.get("switched_wrongly")) is not None:
        lines.append(("May be switched wrongly", f"{100 * share:.2g}% of the control's region"))
    elif summary.get("estimate_control") is not None:
        lines.append(("Error of the control", f"{summary['estimate_control']:.1e} in L¹"))
    if "control_integral" in summary and gap is not None and "end_time" not in summary:
        lines += [
            ("Total control", _total(summary["control_integral"], summary["estimate_control"])),
            *_controls(summary),
        ]
    if (between := summary.get("limit_violation_between_nodes")) is not None:
        passed = f"{summary['limit_violation']:.1e} at the nodes, and {between:.1e} between them"
        lines.append(("The state passes its limits by", passed))
    return lines


def is_stationary(summary: Mapping[str, Any]) -> bool:
    return summary.get("certificate") == "stationary"


def _controls(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    lines, controls = [], summary["controls"]
    if settings := [f"{each['name']} {each['value']:.{_DIGITS}g}" for each in controls if "value" in each]:
        lines.append(("Settings", ", ".join(settings)))
    if (price := summary["budget_multiplier"]) is not None:
        lines.append(("One more unit of budget", f"lowers the objective by {price:.4g}" if price else "gains nothing"))
    return lines


def _total(value: float, error: float | None) -> str:
    return f"{value:.{_DIGITS}g}" if error is None else with_error(value, max(error, 1e-9 * abs(value)))


def digits_to_tell(low: float, high: float) -> int:
    """The significant digits in which a tenth of a range shows."""
    return min(math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) + 2, 16)


def remarks(summary: Mapping[str, Any]) -> list[str]:
    """What the user should know about those numbers."""
    notes, best = list(summary.get("estimate_notes", [])), "the optimum"
    if summary.get("estimate_state") is None and not notes:
        notes.append("The error of the mesh itself was not estimated.")
    if summary["gap"] is None:  # a simulation
        return notes
    if "end_time" in summary:
        return notes + ["The schedule is not bang-bang: at times a control lies between its bounds."] * (
            not summary["bang_bang"]
        )
    if is_stationary(summary):
        notes.append("The equation is nonlinear: this control is stationary, and a very different one may do better.")
        best = "the linearised problem's best"
    pointwise = [each["control_measure"] for each in summary.get("controls", [summary]) if "value" not in each]
    if share := max((sets["between"] / sum(sets.values()) for sets in pointwise), default=0):
        notes.append(f"The control is not bang-bang: it lies between its bounds on {100 * share:.3g}% of its region.")
    if share and summary.get("sensors") and summary["objective"] <= 2 * summary["gap_tolerance"]:
        return [*notes, "All readings are met, so the control is far from unique. This is a small one of the many."]
    slack = summary.get("options", {}).get("slack")
    if slack and not summary.get("smoothing"):
        notes += ["The slack was not used: the optimum needs no smoothing."] * bool(pointwise)
    elif slack and not summary.get("slack_used", True):
        notes.append("The slack could not be used on this mesh: the control is optimal, but it may be speckled.")
    elif slack and summary["gap"] > slack * summary["objective"]:
        notes.append("It is smoothed. It meets the target to within the error of the mesh, or of the solver.")
    elif slack:
        notes.append(f"It is smoothed, at a cost of at most {100 * slack:.3g}% of {best}.")
    elif summary.get("smoothing") and share > _SLIVER:
        notes.append(
            "There the objective hardly depends on it, and it may vary from cell to cell. For a smooth control "
            f"within 1% of {best}, run again with --slack 0.01."
        )
    return notes
