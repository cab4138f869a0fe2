"""A uniform control that acts on one zone of a drawing."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._base.errors import InputError, suggest
from ..._base.keys import check_table
from ..._base.options import to_positive
from ..._base.parallel import on_root
from ..._data.projection import Shaped
from ..._mesh.patch import Patch

ELSEWHERE = "elsewhere"
"""It stands for the part of the place that lies in no zone."""


def read_zone(entry: Any, key: str) -> Callable[[Patch], Shaped]:
    table = check_table(entry, key, ("file", "zone", "mm_per_unit"), required=("file", "zone"))
    if not isinstance(table["file"], str | os.PathLike):
        raise InputError(f'{key}.file: give a path in quotes, such as "layout.json".')
    name, scale = (
        str(table["zone"]),
        to_positive(table["mm_per_unit"], f"{key}.mm_per_unit") if "mm_per_unit" in table else None,
    )

    def on(patch: Patch) -> Shaped:
        from ..._data.drawings.reading import read_sketch

        try:
            sketch = on_root(patch.mesh.comm, lambda: read_sketch(Path(table["file"]), scale))
            if name in sketch.shapes:
                return sketch.on(patch, {name: 1.0}, 0.0)
            if name == ELSEWHERE:
                return sketch.on(patch, dict.fromkeys(sketch.shapes, 0.0), 1.0)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        raise InputError(f"{key}.zone: {sketch.path} has no zone {name!r}. {suggest(name, sketch.shapes)}")

    return on
