"""Fingerprints of a problem's parts, by which a resumed run names what has changed."""

import hashlib

import numpy as np

from .._arrays import Floats, Ints
from .._mesh.labelled import LabelledMesh
from .._parallel import Comm
from .model import Model, Piecewise


def fingerprint(model: Model) -> dict[str, str]:
    """A digest for each key of the problem. It depends on neither spelling nor partition. Collective."""
    mesh = model.mesh
    cells = _simplex_hashes(mesh.corners())
    cell_of, facet_of = np.nonzero(mesh.exterior)
    facets = _simplex_hashes(mesh.facet_corners(cell_of, facet_of))

    def by_region(texts: list[str]) -> str:
        return _combine(mesh.comm, cells, texts, mesh.cell_labels)

    def datum(piecewise: Piecewise) -> str:
        return by_region([each.tape.digest() for each in piecewise.by_region])

    conditions = [each.kind + each.value.tape.digest() + each.coefficient.tape.digest() for each in model.conditions]
    return {
        "mesh": by_region([""] * len(model.observed)),
        "mesh's curves": _curves(mesh, cells),
        "control.lower": repr(model.law.lower + 0.0),
        "control.upper": repr(model.law.upper + 0.0),
        "control.where": by_region([str(bool(flag)) for flag in model.controlled]),
        "objective.tikhonov": repr(model.law.tikhonov),
        "objective.sparsity": repr(model.law.sparsity),
        "objective.where": by_region([str(bool(flag)) for flag in model.observed]),
        "exact": model.exact.state.tape.digest() + model.exact.adjoint.tape.digest() if model.exact else "",
        "boundary": _combine(mesh.comm, facets, conditions, mesh.facet_labels[cell_of, facet_of]),
        "equation.diffusion": datum(model.diffusion),
        "equation.reaction": datum(model.reaction),
        "equation.source": datum(model.source),
        "objective.target": datum(model.target),
    }


def _curves(mesh: LabelledMesh, cells: Ints) -> str:
    if mesh.curves is None:
        return ""
    shifts = mesh.curves.shifts.astype(np.float32).astype(np.float64)  # without the round-off of one machine
    return _combine(mesh.comm, cells[mesh.curves.cells] + _simplex_hashes(shifts), [""], np.zeros(len(shifts), int))


def _mix(numbers: Ints) -> Ints:
    """The finaliser of the SplitMix64 generator."""
    numbers = (numbers ^ (numbers >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> 27)) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> 31)


def _simplex_hashes(corners: Floats) -> Ints:
    bits = np.ascontiguousarray(corners + 0.0).view(np.uint64)
    vertices: Ints = np.ones(corners.shape[:2], np.uint64)
    for axis in range(corners.shape[2]):
        vertices = _mix(vertices + bits[:, :, axis])
    return _mix(vertices.sum(axis=1))


def _combine(comm: Comm, hashes: Ints, texts: list[str], labels: Ints) -> str:
    """A sum over the entities, each with the text of its label, so that their order does not matter."""
    keys = np.array([int(hashlib.sha256(text.encode()).hexdigest()[:16], 16) for text in texts], np.uint64)
    return f"{sum(comm.allgather(int(_mix(hashes + keys[labels]).sum()))) % 2**64:016x}"
