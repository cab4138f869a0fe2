"""XDMF files that every one of ParaView's readers opens: each grid whole, with all its fields."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.parallel import Comm, on_root
from .atomic import write_file
from .hdf5 import Shapes, write_arrays

_TOPOLOGIES = {
    (0, 1): "Polyvertex", (1, 2): "Polyline", (1, 3): "Edge_3", (2, 3): "Triangle", (2, 6): "Triangle_6",
    (3, 4): "Tetrahedron", (3, 10): "Tetrahedron_10",
}  # fmt: skip
_CENTRES = {"point": "Node", "cell": "Cell"}


@dataclass(frozen=True)
class Grid:
    """This rank's part of a grid. Cells count the points of all ranks in rank order."""

    dim: int
    """Of its cells."""
    points: Floats
    cells: Ints
    point_fields: Mapping[str, Floats]
    cell_fields: Mapping[str, Floats | Ints]

    def write_data(self, comm: Comm, path: Path) -> Shapes:
        fields: dict[str, Floats | Ints] = {f"point_{name}": values for name, values in self.point_fields.items()}
        fields |= {f"cell_{name}": values for name, values in self.cell_fields.items()}
        points = np.pad(self.points, ((0, 0), (0, 1))) if self.points.shape[1] == 1 else self.points  # XDMF has no 1D
        return write_arrays(comm, path, {"points": points, "cells": self.cells, **fields})


def write_grid(comm: Comm, path: Path, grid: Grid) -> None:
    """Write `path` and, beside it, the HDF5 file that it refers to by a relative name. Collective."""
    heavy = path.with_suffix(".h5")
    shapes = grid.write_data(comm, heavy)
    on_root(comm, lambda: _write_xml(path, _grid(path.stem, heavy.name, grid.dim, shapes, 0)))


def write_series(path: Path, dim: int, steps: Iterable[tuple[int, str, Shapes]]) -> None:
    """A time series of grids, each given by its time, its HDF5 file's relative name, and that file's shapes."""
    series = ElementTree.Element("Grid", Name=path.stem, GridType="Collection", CollectionType="Temporal")
    series.extend([_grid(path.stem, heavy, dim, shapes, time) for time, heavy, shapes in steps])
    _write_xml(path, series)


def write_frames(path: Path, dim: int, shapes: Shapes, times: Mapping[str, float]) -> None:
    """A time series on one mesh. Each of those point fields is the state at its time."""
    series = ElementTree.Element("Grid", Name=path.stem, GridType="Collection", CollectionType="Temporal")
    for name, time in times.items():
        own = {key: shapes[key] for key in ("points", "cells", f"point_{name}")}
        series.append(grid := _grid(path.stem, path.with_suffix(".h5").name, dim, own, time))
        grid[-1].set("Name", "state")
    _write_xml(path, series)


def _write_xml(path: Path, grid: ElementTree.Element) -> None:
    root = ElementTree.Element("Xdmf", Version="3.0")
    ElementTree.SubElement(root, "Domain").append(grid)
    ElementTree.indent(root)
    write_file(path, ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")


def _grid(name: str, heavy: str, dim: int, shapes: Shapes, time: float) -> ElementTree.Element:
    grid = ElementTree.Element("Grid", Name=name, GridType="Uniform")

    def add(tag: str, dataset: str, **attributes: str) -> None:
        shape, dtype = shapes[dataset][0], np.dtype(shapes[dataset][1])
        item = ElementTree.SubElement(
            ElementTree.SubElement(grid, tag, attributes),
            "DataItem",
            Dimensions=" ".join(map(str, shape)),
            NumberType="Float" if dtype.kind == "f" else "Int",
            Precision=str(dtype.itemsize),
            Format="HDF",
        )
        item.text = f"{heavy}:/{dataset}"

    (count, width), axes = shapes["cells"][0], shapes["points"][0][1]
    ElementTree.SubElement(grid, "Time", Value=str(time))
    add(
        "Topology",
        "cells",
        TopologyType=_TOPOLOGIES[dim, width],
        NumberOfElements=str(count),
        NodesPerElement=str(width),
    )
    add("Geometry", "points", GeometryType="XYZ"[:axes])
    for dataset in shapes:
        centre, _, field = dataset.partition("_")
        if field:
            add("Attribute", dataset, Name=field, AttributeType="Scalar", Center=_CENTRES[centre])
    return grid
