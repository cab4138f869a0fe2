"""Salome's MED: HDF5, in which each element has a family, and each family its groups."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ..._base.hdf5 import open_hdf5
from ..._base.parallel import warn_here
from ..cleaning import refuse_cell_type
from .raw import Block, RawMesh, decode

_KINDS = {
    "PO1": ("vertex", 1), "SE2": ("line", 2), "SE3": ("line", 3), "TR3": ("triangle", 3), "TR6": ("triangle", 6),
    "TR7": ("triangle", 7), "QU4": ("quad", 4), "QU8": ("quad", 8), "QU9": ("quad", 9), "TE4": ("tetra", 4),
    "T10": ("tetra", 10), "HE8": ("hexahedron", 8), "H20": ("hexahedron", 20), "H27": ("hexahedron", 27),
    "PE6": ("prism", 6), "P15": ("prism", 15), "P18": ("prism", 18), "PY5": ("pyramid", 5), "P13": ("pyramid", 13),
}  # fmt: skip


def read_med(path: Path) -> RawMesh:
    with open_hdf5(path) as file:
        name, *others = file["ENS_MAA"]
        if others:
            warn_here(f"{path}: it holds several meshes, of which {name!r} was taken. Export the one you want alone.")
        mesh = file["ENS_MAA"][name]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = _families(file.get(f"FAS/{name}/ELEME") or mesh.get("FAS/ELEME") or {})
        blocks = {f"MAI.{code}": _block(code, group, families, path) for code, group in step["MAI"].items()}
        result = RawMesh(step["NOE/COO"][()].reshape(mesh.attrs["ESP"], -1).T.astype(np.float64), [*blocks.values()])
    holders = {"NOE": (result.point_fields, len(result.points))}
    for code, block in blocks.items():
        holders |= {code: (block.fields, len(block.nodes)), f"NOE{code[3:]}": (block.node_fields, len(block.nodes))}
    result.add_data = partial(_add_data, path, holders)
    return result


def _add_data(path: Path, holders: dict[str, tuple[dict[str, np.ndarray], int]]) -> None:
    """The last step of each field on nodes, on cells, or on each cell's nodes. What its profiles leave out is NaN."""
    with open_hdf5(path) as file:
        for name, field in file.get("CHA", {}).items():
            for code, group in field[max(field)].items() if len(field) else ():
                for profile, part in group.items() if code in holders else ():
                    (holder, count), each = holders[code], (int(part.attrs.get("NGA", 1)),) * code.startswith("NOE.")
                    if each or part.attrs.get("NGA", 1) == 1:
                        values = part["CO"][()].reshape(field.attrs["NCO"], -1).T.reshape(-1, *each, field.attrs["NCO"])
                        rows = file[f"PROFILS/{profile}/PFL"][()] - 1 if f"PROFILS/{profile}" in file else slice(None)
                        holder.setdefault(name, np.full((count, *values.shape[1:]), np.nan))[rows] = values


def _families(group: h5py.Group) -> dict[int, list[str]]:
    """The names of the groups of each family."""
    return {
        int(family.attrs["NUM"]): [
            decode(name.tobytes().partition(b"\0")[0]).strip() for name in family["GRO/NOM"][()].reshape(-1, 80)
        ]
        for family in group.values()
        if "GRO" in family
    }


def _block(code: str, group: h5py.Group, families: dict[int, list[str]], path: Path) -> Block:
    if code not in _KINDS:
        raise refuse_cell_type(str(path), f"MED type {code}")
    kind, width = _KINDS[code]
    block = Block(kind, group["NOD"][()].reshape(width, -1).T.astype(np.int64) - 1)
    if "FAM" in group:
        block.add_tags(group["FAM"][()].reshape(len(block.nodes)))
    for number, names in families.items():
        for name in names:
            block.add_name(name, number)
    return block
