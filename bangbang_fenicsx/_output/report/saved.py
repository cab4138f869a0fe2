"""A result folder's fields as loose simplices, which can be picked from and sliced."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Bools, Floats, Ints
from ..._base.hdf5 import read_grid
from ..._cutting import cut, geometry
from ..folder.nodes import VTK_ORDER, linear_pieces
from ..wording import Wording

_SPECKS = 0.1
"""Of the part's least cross-section."""


@dataclass(frozen=True)
class Simplices:
    corners: Floats
    values: Floats
    """At the corners."""
    numbers: Ints
    """Of each one's region, or of its control."""

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, rows: Bools | Ints) -> "Simplices":
        return Simplices(self.corners[rows], self.values[rows], self.numbers[rows])

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    @cached_property
    def box(self) -> Floats:
        """The least and the greatest coordinates."""
        return np.array([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])

    @property
    def extent(self) -> Floats:
        return self.box[1] - self.box[0]

    @cached_property
    def sizes(self) -> Floats:
        return geometry.measures(self.corners)

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        return self.corners.min(axis=1), self.corners.max(axis=1)

    def middle(self) -> Floats:
        """The centre of the simplex that is nearest to the centre of all."""
        centres = self.corners.mean(axis=1)
        return centres[np.linalg.norm(centres - np.average(centres, 0, self.sizes + 1e-300), axis=1).argmin()]

    def sliced(self, axis: int, height: float) -> "Simplices":
        near = self[(self._ranges[0][:, axis] < height) & (height <= self._ranges[1][:, axis])]
        pieces = cut.interface(near.corners[:, :, axis] - height)
        corners = pieces.corners @ near.corners[pieces.parent]
        return Simplices(corners, pieces.interpolate(near.values), near.numbers[pieces.parent])


class Saved:
    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        self.dim: int = self.summary["dimension"]
        self.words, self.places = Wording(self.summary), self.summary.get("places", {})
        self._grid = cache(lambda name: read_grid(folder, name))

    def field(self, grid: str, name: str, dim: int, is_split: bool = True) -> Simplices | None:
        """Of a grid whose cells have that dimension. Quadratic ones are split at their nodes. None if it is absent."""
        arrays = self._grid(grid)
        if not arrays.keys() & {f"point_{name}", f"cell_{name}"}:
            return None
        cells, count = arrays["cells"][:, : dim + 1], 1
        if is_split and arrays["cells"].shape[1] > dim + 1:
            pieces = np.argsort(VTK_ORDER[dim])[linear_pieces(dim, 2)]
            cells, count = arrays["cells"][:, pieces].reshape(-1, dim + 1), len(pieces)
        numbers = next(
            (arrays[key] for key in ("cell_region", "cell_controlled") if key in arrays), np.ones(len(cells), int)
        )
        if f"point_{name}" in arrays:
            values = arrays[f"point_{name}"][cells]
        else:
            values = np.broadcast_to(np.repeat(arrays[f"cell_{name}"], count)[:, None], cells.shape)
        return Simplices(arrays["points"][:, : self.dim][cells], values, np.repeat(numbers, count))

    @cached_property
    def surface(self) -> Simplices | None:
        """A run of an earlier release has none."""
        return self.field("surface", "state", self.dim - 1)

    @cached_property
    def state(self) -> Simplices:
        state = self.field("solution", "state", self.dim)
        assert state is not None
        return state

    def control(self, grid: str) -> Simplices | None:
        """Only where one acts."""
        found = self.field(grid, "control", self.dim - (grid != "control"))
        return (found and found[found.numbers > 0]) or None

    @cached_property
    def tracked(self) -> dict[str, Any] | None:
        return next(
            (each for key, each in self.places.items() if key.count(".") == 1 and key.startswith("objective.")), None
        )

    def deviation(self) -> Simplices | None:
        """Only where it is tracked."""
        on_facets = bool(self.tracked and self.tracked["on"] == "facets")
        found = self.field("surface" if on_facets else "solution", "deviation", self.dim - on_facets)
        if found is None:
            return None
        is_tracked = np.isin(found.numbers, self.tracked["regions"]) if self.tracked else True
        return found[is_tracked & np.isfinite(found.values).all(axis=1)] or None

    def is_visible(self, surface: Simplices) -> bool:
        """Whether a picture of it would show more than specks."""
        return bool(surface.sizes.sum() > _SPECKS * np.prod(np.sort(self.state.extent)[: surface.dim]))

    @property
    def control_names(self) -> list[str]:
        return [each["name"] for each in self.summary.get("controls", [{"name": "control"}])]
