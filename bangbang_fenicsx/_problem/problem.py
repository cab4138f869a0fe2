"""The optimal control problem, as users state it."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import dolfinx

from .._base.errors import InputError
from .._base.keys import check_table
from .._base.options import check_options, to_switch
from .._base.parallel import end_all_ranks_on_error, recorded_warnings
from .._data.fields.reading import FieldReader
from .._data.formulas.tape import deep_recursion
from .._data.formulas.terminals import Clock, coordinate
from .._data.formulas.translation import Formulas
from .._data.tables.curves import read_curves
from .._data.values import Value
from .._mesh.axis import as_section
from .._mesh.conversion import from_dolfinx, from_gmsh
from .._mesh.joints import check_joints
from .._mesh.labelled import LabelledMesh
from .controls.bounds import NAMES
from .kinds import KEYS
from .reading.inputs import Inputs
from .reading.regions import Regional
from .reading.sections import build_model
from .reading.selection import EVERYWHERE, Where
from .reading.statement import Origin, as_text, read_units

Section = Mapping[str, Any]
_DEFAULTS: dict[str, dict[str, Any]] = {
    "equation": {"diffusion": 1.0, "reaction": 0.0},
    "objective": {"where": EVERYWHERE, "tikhonov": 0.0, "sparsity": 0.0},
    "control": {"where": EVERYWHERE},
}
"""Of the short forms. Every other one is absent if it is None."""


class Problem:
    """Minimise ½‖y − target‖² + ½ tikhonov ‖u‖² + sparsity ‖u‖₁ over lower ≤ u ≤ upper,
    where −div(diffusion ∇y) + velocity · ∇y + reaction y + nonlinearity(y) = u + source.

    A value is a number, a formula, a `dolfinx.fem.Function` on any mesh, or a function from the UFL coordinate to a
    UFL expression. A nonlinearity's function gets the state too, and so may the diffusion's.
    The constructor is collective. It checks everything, and raises `InputError` on every rank.

    Args:
        mesh: A DOLFINx mesh, or what `read_mesh` or `dolfinx.io.gmsh` returns. It is copied.
        target: A value, or a list of {"where": ..., "value": ...}; so too the next three.
        source: By default 0, or derived if `exact` is given. So is a missing `target`.
        diffusion: Positive. A list must cover the mesh.
        reaction: Not negative.
        bounds: (lower, upper). With `tikhonov`, either may be infinite.
        boundary: A list of {"where": ..., and one of "dirichlet", "neumann", "robin"}, where "robin"
            is {"coefficient": ..., "ambient": ...}. The rest of the boundary has y = 0.
        control_where: Where the control acts: "all", tags, or a condition.
        objective_where: Where the target is tracked.
        exact: (state, adjoint), or {"state": ..., "adjoint": ...}. The errors are then reported.
        definitions: Names for use in formulas.
        cell_tags: `MeshTags` of a DOLFINx mesh; so too `facet_tags`.
        tag_names: The number that each name stands for in those tags.
        options: Defaults for `solve`, as in a problem file's [solve].
        name: The title of the report.
        equation: The problem file's section of that name, as a dictionary; so too `objective`, `constraints` and
            `fields`. Most keywords above are short forms of their keys.
        control: The same, or a list of them.
        axisymmetric: Whether the mesh is a section of a round body, with x as the radius and y as the axis.
        thickness: By region. It makes a 2D mesh a plate, whose faces are the boundaries "back" and "front".
        interface: A list of {"where": ..., and "resistance", "source" or both}, for interior facets.
        tables: Rows of an argument and a value, or their files, by the names that formulas call them by.
        units: Labels for the report, of "state", "length", "power" and "time". They convert nothing.
        time: {"end": ..., "initial": ...} makes it a problem in time. Formulas may then use `t`, and a function may
            take it after the coordinate.
    """

    def __init__(
        self,
        mesh: Any,
        target: Regional | None = None,
        bounds: Sequence[float | str] | None = None,
        *,
        source: Regional | None = None,
        diffusion: Regional = 1.0,
        reaction: Regional = 0.0,
        boundary: Sequence[Mapping[str, Any]] = (),
        tikhonov: float | str = 0.0,
        sparsity: float | str = 0.0,
        control_where: Where = EVERYWHERE,
        objective_where: Where = EVERYWHERE,
        exact: Sequence[Value] | Mapping[str, Value] | None = None,
        definitions: Mapping[str, float | str] | None = None,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        tag_names: Mapping[str, int] | None = None,
        options: Mapping[str, Any] | None = None,
        name: str = "problem",
        equation: Section | None = None,
        objective: Section | None = None,
        control: Section | Sequence[Section] | None = None,
        constraints: Section | None = None,
        fields: Section | None = None,
        axisymmetric: bool = False,
        thickness: Regional | None = None,
        interface: Section | Sequence[Section] = (),
        tables: Section | None = None,
        units: Mapping[str, str] | None = None,
        time: Section | None = None,
        _origin: Origin | None = None,
    ) -> None:
        end_all_ranks_on_error()
        self._name, self._options = name, check_options(options or {}, "solve.")
        self._units = read_units(units or {})
        lower, upper = _pair(bounds) if bounds is not None or (control is None and target is not None) else (None, None)
        sections = {
            "equation": _merged("equation", equation, diffusion=diffusion, reaction=reaction, source=source),
            "boundary": boundary,
            "interface": interface,
            "objective": _merged(
                "objective", objective, target=target, where=objective_where, tikhonov=tikhonov, sparsity=sparsity
            ),
            "control": _merged("control", control, lower=lower, upper=upper, where=control_where),
            "constraints": _merged("constraints", constraints),
            "time": None if time is None else _merged("time", time),
            "exact": dict(zip(("state", "adjoint"), _pair(exact), strict=True)) if _is_pair(exact) else exact,
        }
        # A simulation may leave these out. The short form of the bounds is for solving.
        if objective is None and bounds is None:
            sections["objective"] = sections["objective"] or None
        if control is None:
            sections["control"] = sections["control"] or None
        with deep_recursion(), recorded_warnings() as warnings:
            labelled = _labelled(mesh, cell_tags, facet_tags, tag_names)
            labelled = as_section(labelled) if to_switch(axisymmetric, "mesh.axisymmetric") else labelled
            reader, curves = FieldReader(labelled), read_curves(labelled.comm, tables or {})
            formulas = Formulas(
                coordinate(labelled.dim),
                definitions,
                reader.read(fields or {}),
                reader.adopt,
                curves,
                None if time is None else Clock(labelled.dim),
            )
            inputs = Inputs(labelled, formulas, thickness is not None, _names_an_interface(sections))
            self._model = build_model(sections | {"thickness": thickness}, inputs)
        taken = [
            *((each.place, each.account) for each in reader.found),
            *((each.key, each.account) for each in curves.values()),
        ]
        self._accounts = (*(f"{key}: {account}" for key, account in taken if account), *inputs.accounts)
        self._field_places = reader.places
        self._warnings = (*labelled.warnings, *warnings)
        first = sections["control"][0] if isinstance(sections["control"], list) else sections["control"] or {}
        for bounds in (each.bounds for each in self._model.controls[:1]):
            first |= {name: end for name in NAMES if name in first and isinstance(end := getattr(bounds, name), float)}
        self._bounds = first.get("lower"), first.get("upper")
        stated: dict[str, Any] = {key: str(value) for key, value in _origin.mesh.items()} if _origin else {}
        stated |= {
            "axisymmetric": "True" if labelled.is_axisymmetric else stated.get("axisymmetric"),
            "thickness": thickness,
        }
        self._statement = as_text(mesh=stated, fields=fields, tables=tables, definitions=definitions, **sections)
        self._file = _origin.path if _origin else None
        self._tagged_mesh, self._mesh_keys = labelled, {**(_origin.mesh if _origin else {}), "thickness": thickness}
        self._sections = {"definitions": definitions, "fields": fields, "tables": tables, **sections, "units": units}
        """With those two, what it takes to write the problem down again."""

    @property
    def name(self) -> str:
        return self._name

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The initial mesh."""
        return self._model.mesh.mesh

    @property
    def bounds(self) -> tuple[Any, Any]:
        """Of the first control: as numbers, or where they vary as they were given. None if left out."""
        return self._bounds

    @property
    def options(self) -> Mapping[str, Any]:
        """The defaults that `solve` takes from this problem."""
        return MappingProxyType(self._options)


def _labelled(mesh: Any, cell_tags: Any, facet_tags: Any, names: Mapping[str, int] | None) -> LabelledMesh:
    if isinstance(mesh, dolfinx.mesh.Mesh):
        return _checked(from_dolfinx(mesh, cell_tags, facet_tags, names))
    if (cell_tags, facet_tags, names) != (None, None, None):
        raise InputError("cell_tags, facet_tags and tag_names go with a plain DOLFINx mesh only. Leave them out.")
    if isinstance(mesh, LabelledMesh):
        return mesh
    if hasattr(mesh, "physical_groups"):
        return _checked(from_gmsh(mesh))
    raise InputError(f"mesh: give a DOLFINx mesh, or read_mesh(path) for a file; found {mesh!r:.60}.")


def _checked(mesh: LabelledMesh) -> LabelledMesh:
    check_joints(mesh, "mesh")
    return mesh


def _names_an_interface(sections: Mapping[str, Any]) -> bool:
    controls = sections["control"] if isinstance(sections["control"], list) else [sections["control"]]
    tables = filter(None, (*controls, sections["objective"], sections["constraints"]))
    return bool(sections["interface"]) or any("interface" in each for each in tables)


def _is_pair(value: Any) -> bool:
    return not isinstance(value, str | Mapping) and hasattr(value, "__len__") and len(value) == 2


def _pair(bounds: Any) -> tuple[Any, Any]:
    if not _is_pair(bounds):
        raise InputError("bounds: give the control's two bounds, as in bounds=(-1, 1).")
    return bounds[0], bounds[1]


def _merged(name: str, section: Any, **short_forms: Any) -> Any:
    """A section with the keywords that stand for some of its keys."""
    defaults = _DEFAULTS.get(name, {})
    given = {
        key: value
        for key, value in short_forms.items()
        if value is not None and not _is_default(value, defaults.get(key))
    }
    if isinstance(section, list | tuple) and name == "control":
        if given:
            raise InputError("control: with a list of controls, leave out bounds and control_where.")
        return [check_table(each, f"control[{number}]", KEYS[name]) for number, each in enumerate(section, start=1)]
    table = {key: value for key, value in check_table(section or {}, name, KEYS[name]).items() if value is not None}
    if twice := sorted(given.keys() & table.keys()):
        raise InputError(f"{name}.{twice[0]}: it is given in the section and as a keyword. Remove one.")
    return table | given


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, int | float) and not isinstance(value, bool) and value == default)
