"""What the summary and schedule.csv say of a run in time. All is collective."""

from collections.abc import Sequence

import numpy as np

from .._data.signals import Formula, Signal, Stairs, merged
from .._fem.constraints import Standing
from .._fem.control import Control
from .._problem.controls.bounds import NAMES
from .._problem.controls.given import GivenControl
from .._problem.controls.uniform import UniformControl
from .._time import instants
from .._time.course import Recorder
from .._time.least_time import Arrival
from .._time.level import TimeLevel
from .._time.trajectories import settings_at
from .facts import Facts

_JUMP = 1e-6
"""Of a setting's magnitude."""


def schedule_of(
    level: TimeLevel, signals: Sequence[float | Signal], recorder: Recorder
) -> tuple[dict[str, list[float]], list[float]]:
    """Of the uniform controls. A formula is given by its mean over each row of the course."""
    steps = (each.times for each in signals if isinstance(each, Stairs))
    times = merged(
        recorder.times[-1], *steps, recorder.times if any(isinstance(each, Formula) for each in signals) else ()
    )
    values = settings_at(signals, instants.samples(times))
    means = np.where(
        np.ptp(values, axis=1) > 0,
        np.einsum("ns,nsc->nc", instants.weights(times), values) / np.diff(times)[:, None],
        values[:, 0],
    )
    is_new = np.append(True, np.diff(means, axis=0).any(axis=1))
    names = [each.name for each in level.dynamics.actuators]
    return dict(zip(names, means[is_new].T.tolist(), strict=True)), times[np.append(is_new, True)].tolist()


def time_facts(
    facts: Facts,
    level: TimeLevel,
    signals: Sequence[float | Signal],
    found: Arrival | None,
    recorder: Recorder,
    control: Control,
) -> Facts:
    """`facts` are those of the state at the end."""
    dynamics, horizon, last = level.dynamics, level.horizon, recorder.probes[-1]
    samples = instants.samples(recorder.times)
    settings = settings_at(signals, samples)
    energies = np.tensordot(instants.weights(recorder.times), dynamics.control_totals(samples, settings), 2)
    limits, columns = recorder.standings(), iter(np.moveaxis(settings, 2, 0))
    rows = iter(found.schedule.rows if found else ())
    for part, described, energy, is_scheduled in zip(
        dynamics.model.controls, facts["controls"], energies, dynamics.is_scheduled, strict=True
    ):
        described |= {"energy": float(energy), "switching_times": []}
        if is_scheduled:
            own = next(columns)
            jumps = recorder.times[1:-1][np.abs(own[1:, 0] - own[:-1, -1]) > _JUMP * np.abs(own).max()].tolist()
            described |= {
                "switching_times": next(rows).switching_times() if found else jumps,
                "least": float(own.min()),
                "most": float(own.max()),
            }
            if isinstance(part, GivenControl) and isinstance(part.free, UniformControl):
                limits += _against_bounds(part.free, own, samples)
    for part, (actuator, cells) in zip(dynamics.model.controls, control.parts, strict=True):
        if isinstance(part, GivenControl) and actuator.kind == "given":
            with horizon.clock.at(last.time):
                limits += [each._asdict() for each in part.standing(actuator, cells, dynamics.quadrature)]
    passed = [
        abs(each["value"] - each["limit"]) * _is_beyond(each)
        for each in limits
        if each["name"].startswith("constraints.state")
    ]
    result = {
        "end_time": float(recorder.times[-1]),
        "when": "end" if horizon.is_at_end else "throughout",
        "state_min": min(each[1] or 0.0 for each in recorder.rows),
        "state_max": max(each[2] or 0.0 for each in recorder.rows),
        "balance": dynamics.balance(last.time, control, settings[-1, -1], last.state, last.rate),
        "limits": limits,
        "limit_violation": max(passed, default=None),
        "uniform_rms_deviation": None,
        "uniform_ndofs": 0,
        "certificate": "global" if found else None,
        "linear_solves": dynamics.solves,
    }
    if found:
        result |= {
            "gap_tolerance": found.schedule.tolerance,
            "bang_bang": all((each.rests >= 0).all() for each in found.schedule.rows),
        }
    if found and horizon.reach:
        result |= {"reach": horizon.reach, "reached": found.nearest is None, "nearest_deviation": found.nearest}
    return facts | result


def _is_beyond(standing: Facts) -> bool:
    return (standing["value"] > standing["limit"]) == standing["name"].endswith("upper")


def _against_bounds(part: UniformControl, settings: np.ndarray, times: np.ndarray) -> list[Facts]:
    result = []
    for name, sign, bounds in zip(NAMES, (-1, 1), part.ends_at(times), strict=True):
        if np.isfinite(bounds).all():
            worst = np.unravel_index((sign * (settings - bounds)).argmax(), times.shape)
            standing = Standing.of(
                f"{part.bounds.key}.{name}",
                sign,
                float(bounds[worst]),
                float(settings[worst]),
                float(np.abs(settings).max()),
            )
            result.append(standing._asdict() | {"time": float(f"{times[worst]:.7g}")})
    return result
