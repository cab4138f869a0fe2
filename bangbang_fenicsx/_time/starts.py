"""A schedule as plain data, for the checkpoint and for the next level's start."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .least_time import Arrival
from .rows import Rows
from .scheduling import Schedule

_ARRAYS = ("edges", "values", "ends", "levels")


def packed(found: Arrival) -> dict[str, Any]:
    rows = [
        {key: getattr(each, key).tolist() for key in _ARRAYS} | {"plain": each.plain} for each in found.schedule.rows
    ]
    slope = found.slope if math.isfinite(found.slope) else None
    return {"rows": rows, "objective": found.schedule.objective, "slope": slope, "nearest": found.nearest}


def unpacked(record: Mapping[str, Any]) -> Arrival | None:
    if not record:
        return None
    rows = [
        Rows(**{key: np.array(each[key], float) for key in _ARRAYS}, plain=each["plain"]) for each in record["rows"]
    ]
    return Arrival(Schedule(rows, record["objective"], 0), record["slope"] or math.nan, record["nearest"])
