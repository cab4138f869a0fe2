"""VTK's formats, legacy and XML, read by VTK itself."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from vtkmodules import vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataSet, vtkFieldData
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader

from ..._base.arrays import Ints
from ..._base.errors import InputError
from ..cleaning import refuse_cell_type
from .raw import Block, DamagedFile, RawMesh, join

_STRIP, _POLYGON, _PIXEL, _VOXEL = 6, 7, 8, 11
_CODES = {
    "vertex": (1,), "line": (3, 21, 35, 68), "triangle": (5, 22, 34, 69), "quad": (9, 23, 28, 30, 70),
    "tetra": (10, 24, 71), "hexahedron": (12, 25, 29, 33, 72), "prism": (13, 26, 31, 32, 73), "pyramid": (14, 27, 37),
}  # fmt: skip
_KINDS = {code: kind for kind, codes in _CODES.items() for code in codes}
_REFUSED = {7: "polygon", 42: "polyhedron"}
_WITHOUT_USE = (0, 2, 4)
"""Empty cells, clouds of points and polylines."""
_DUPLICATE = 1
"""The bit of vtkGhostType for a cell that another piece owns."""


def read_legacy_vtk(path: Path) -> RawMesh:
    reader = vtkDataSetReader()
    reader.SetFileName(str(path))
    reader.ReadAllScalarsOn()
    reader.ReadAllVectorsOn()
    reader.ReadAllFieldsOn()
    with _complaints_as_errors():
        reader.Update()
    if reader.GetOutput() is None:
        raise DamagedFile("it holds no data set")
    return _convert(reader.GetOutput(), path)


def read_xml_vtk(path: Path) -> RawMesh:
    content = path.read_bytes()
    kind = re.search(rb"""<VTKFile[^>]*?\stype\s*=\s*["'](\w+)""", content)
    if kind is None or b"</VTKFile>" not in content[-1000:]:
        raise DamagedFile("its element VTKFile has no type, or no end")
    if not hasattr(vtkIOXML, name := f"vtkXML{kind[1].decode()}Reader"):
        raise InputError(f"{path}: this is a VTK {kind[1].decode()}. Name one of the .vtu files that it lists.")
    for source in re.findall(rb'<Piece[^>]*?\sSource="([^"]*)"', content):
        if not (path.parent / source.decode()).is_file():
            raise InputError(f"{path}: its piece {source.decode()} is missing. Keep the files in one folder.")
    reader, pieces = getattr(vtkIOXML, name)(), []
    reader.SetFileName(str(path))
    count = max(len(re.findall(rb"<Piece\s", content)), 1)
    for number in range(count):
        with _complaints_as_errors():
            reader.UpdatePiece(number, count, 0)
        pieces.append(_convert(reader.GetOutput(), path))
    return join(pieces)


@contextmanager
def _complaints_as_errors() -> Iterator[None]:
    """VTK only logs what is wrong with a file, and goes on with the part that it could read."""
    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_INFO)
        vtkOutputWindow.SetInstance(before)
    lines = [line for line in window.GetOutput().splitlines() if line.strip() and not re.search(r"line \d+$", line)]
    if complaints := [line for line in lines if "version" not in line.casefold()]:
        raise DamagedFile(re.sub(r"^vtk\w+ \(0x\w+\): ", "", complaints[0]))


def _convert(data: vtkDataSet, path: Path) -> RawMesh:
    if not data.GetNumberOfCells() or not data.GetNumberOfPoints():
        return RawMesh(np.empty((0, 3)), [])
    if not data.IsA("vtkUnstructuredGrid"):
        append = vtkAppendFilter()
        append.AddInputData(data)
        append.Update()
        data = append.GetOutput()
    cells = data.GetCells()
    starts, nodes = (
        vtk_to_numpy(each).astype(np.int64) for each in (cells.GetOffsetsArray(), cells.GetConnectivityArray())
    )
    codes, widths, fields = vtk_to_numpy(data.GetCellTypes()), np.diff(starts), _arrays(data.GetCellData())
    is_own = fields.get("vtkGhostType", np.zeros(len(codes))).astype(int) & _DUPLICATE == 0
    blocks = []
    for code, width in np.unique(np.column_stack([codes, widths])[is_own & ~np.isin(codes, _WITHOUT_USE)], axis=0):
        rows = np.flatnonzero((codes == code) & (widths == width) & is_own)
        kind, table = _elements(int(code), nodes[starts[rows, None] + np.arange(width)], path)
        rows = np.repeat(rows, len(table) // len(rows))
        blocks.append(Block(kind, table, fields={name: values[rows] for name, values in fields.items()}))
    return RawMesh(vtk_to_numpy(data.GetPoints().GetData()).astype(np.float64), blocks, _arrays(data.GetPointData()))


def _elements(code: int, nodes: Ints, path: Path) -> tuple[str, Ints]:
    """The kind and the nodes of the elements that cells of one type and size stand for, equally many for each."""
    if code == _STRIP:
        return "triangle", np.lib.stride_tricks.sliding_window_view(nodes, 3, axis=1).reshape(-1, 3)
    if code == _PIXEL:
        return "quad", nodes[:, [0, 1, 3, 2]]
    if code == _VOXEL:
        return "hexahedron", nodes[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    if code == _POLYGON and nodes.shape[1] in (3, 4):
        return "triangle" if nodes.shape[1] == 3 else "quad", nodes
    if code not in _KINDS:
        raise refuse_cell_type(str(path), _REFUSED.get(code, f"VTK type {code}"))
    return _KINDS[code], nodes


def _arrays(data: vtkFieldData) -> dict[str, np.ndarray]:
    """The numerical ones, copied."""
    arrays = (data.GetArray(number) for number in range(data.GetNumberOfArrays()))
    return {each.GetName(): vtk_to_numpy(each).copy() for each in arrays if each and not each.IsA("vtkBitArray")}
