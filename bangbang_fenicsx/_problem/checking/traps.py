"""Warnings for problems that can be solved, but are most likely not the ones that were meant. All is collective."""

import numpy as np

from ..._base.arrays import Bools, Floats
from ..._base.errors import format_point
from ..._base.parallel import add_up, extremes, total, warn
from ..._data.piecewise import Piecewise
from ..._data.state_functions import StateFunction
from ..._fem.support import Support
from ..._mesh.axis import NEAR_AXIS
from ..._mesh.patch import Patch
from .survey import Survey

_THIN = 0.25
"""A box is a plate if its depth is below this share of its other sides."""
_KILOKELVIN = 1e3
_MOST_RADIATION = {True: 1e-6, False: 1e-2}
"""The factor of a fourth power that is radiation: on facets, and in cells, where a plate's thickness divides it."""
_SPACE, _COLDEST = 5.0, 200.0
"""Few parts radiate to surroundings between these, in kelvin."""
_BEYOND = 0.01
"""The share of a table's range by which a state may leave it unremarked."""
_SIDES = {"left", "right", "bottom", "top", "back", "front"}


def warn_of_unnamed(facets: Patch, unnamed: Bools, named: Bools, has_ambient: bool) -> None:
    """The `unnamed` facets are held at 0. Their labels are still those of the mesh's tags."""
    mesh, comm = facets.mesh, facets.mesh.comm
    if not total(comm, unnamed):
        return
    members = {tag: np.isin(facets.labels, list(labels)) for tag, labels in mesh.facet_tags.items()}
    counts = add_up(comm, [[(each & unnamed).sum(), (each & named).sum()] for each in members.values()])
    tags = [tag for tag, (inside, outside) in zip(members, counts, strict=True) if inside and not outside]
    sizes = [np.ptp(extremes(comm, x)) for x in mesh.mesh.geometry.x.T[: mesh.dim]]
    corners = facets[unnamed].corners()
    if has_ambient:
        low, high = map(format_point, np.transpose([extremes(comm, x) for x in corners.reshape(-1, mesh.dim).T]))
        names = [tag for tag in tags if isinstance(tag, str)] or tags
        among = f", among them {', '.join(map(repr, names[:8]))}" * bool(names)
        warn(
            comm,
            f"boundary: {total(comm, unnamed):,.0f} facet(s) between {low} and {high}{among} have no condition, and "
            "are held at 0, while others exchange heat with an ambient. Name them in a [[boundary]]: with neumann = 0 "
            "if they are insulated, or with dirichlet = 0 if that is meant.",
        )
    is_plate = set(members) == _SIDES and sizes[2] < _THIN * min(sizes[:2])
    if is_plate and {"back", "front"} <= set(tags) and total(comm, named):
        warn(
            comm,
            'boundary: a box\'s "top" and "bottom" lie along y, but this one is thin in z. Its large faces are "back" '
            'and "front", which no condition names, so they are held at 0. Name them, or make y the thin direction.',
        )
    if mesh.is_axisymmetric and mesh.dim == 2:
        is_upright = np.ptp(corners[:, :, 0], axis=1) < NEAR_AXIS * np.ptp(corners[:, :, 1], axis=1)
        if total(comm, is_upright & (corners[:, 0, 0] < 10 * NEAR_AXIS * sizes[0])):
            warn(
                comm,
                "boundary: a side very near the axis has no condition, and is held at 0. If it is the axis, move it "
                "to x = 0, or give it neumann = 0.",
            )


def warn_of_celsius(survey: Survey, function: StateFunction, patch: Patch) -> None:
    """If a term is a fourth power of the state itself, with a factor as small as Stefan and Boltzmann's."""
    points = np.concatenate(survey.comm.allgather(patch[:1].corners().mean(axis=1)))[:1]
    if not len(points):
        return
    states = np.linspace(1.0, 6.0, 6)
    values = function.values(np.repeat(points.T, len(states), axis=1), _KILOKELVIN * states)
    if not np.isfinite(values).all():
        return
    constant, linear, _, cubic, quartic, quintic = np.polynomial.polynomial.polyfit(states, values, 5)
    is_radiation = 0 < quartic / _KILOKELVIN**4 < _MOST_RADIATION[patch.on_facets or patch.locus.is_face]
    if not is_radiation or max(abs(cubic), abs(quintic)) > 1e-3 * quartic:
        return
    roots = np.polynomial.polynomial.polyroots([constant, linear, 0, 0, quartic])
    ambient = _KILOKELVIN * roots.real[np.abs(roots.imag) < 1e-9].max(initial=0)
    if low := [each for each in (ambient, *survey.temperatures) if _SPACE < each < _COLDEST]:
        warn(
            survey.comm,
            f"{function.tape.place}: radiation needs kelvin, but a temperature such as {low[0]:.4g} looks like degrees "
            "Celsius. Write (state + 273.15)^4 and the same for the ambient, or give all temperatures in kelvin.",
        )


def warn_beyond_tables(
    support: Support, functions: Piecewise[tuple[StateFunction, ...]], state: Floats, *_: object
) -> None:
    """If a level's state leaves the range of a table that is applied to it."""
    for entries, rows in functions.parts(support.patch.labels):
        for curve in dict.fromkeys(curve for each in entries for curve in each.curves):
            (low, high), (first, last) = (
                extremes(support.space.comm, support.values(state)[rows]),
                curve.arguments[[0, -1]],
            )
            if max(first - low, high - last) > _BEYOND * (last - first):
                warn(
                    support.space.comm,
                    f"{curve.key}: the state leaves its range, {first:g} to {last:g}, and its last value is used "
                    "beyond that. Check its unit, or add rows.",
                )
