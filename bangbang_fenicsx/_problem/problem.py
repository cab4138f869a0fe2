"""The optimal control problem, as users state it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import dolfinx

from .._control.law import ControlLaw
from .._data.formulas import Formulas
from .._data.tape import deep_recursion
from .._data.values import Value, coordinate, to_datum, to_number
from .._errors import InputError
from .._mesh.conversion import from_dolfinx
from .._mesh.joints import check_joints
from .._mesh.labelled import LabelledMesh
from .._options import check_options
from .._parallel import end_all_ranks_on_error, recorded_warnings
from . import checks, fit, manufactured
from .boundary import resolve_boundary
from .model import ExactSolution, Model, Piecewise
from .regions import Regional, Regions
from .selection import EVERYWHERE, Where
from .tables import check_table


class Problem:
    """Minimise ½‖y − target‖² + ½ tikhonov ‖u‖² + sparsity ‖u‖₁ over lower ≤ u ≤ upper,
    where −div(diffusion ∇y) + reaction y = u + source.

    A value is a number, a formula, or a function from the UFL coordinate to a UFL expression.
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
        cell_tags: Any = None,
        facet_tags: Any = None,
        tag_names: Mapping[str, int] | None = None,
        options: Mapping[str, Any] | None = None,
        name: str = "problem",
    ) -> None:
        end_all_ranks_on_error()
        if target is None and exact is None:
            raise InputError(
                "objective.target: missing. Give a target, or an exact state and adjoint to derive it from."
            )
        self._name, self._options = name, check_options(options or {}, "solve.")
        with deep_recursion(), recorded_warnings() as warnings:
            labelled = _labelled(mesh, cell_tags, facet_tags, tag_names)
            formulas = Formulas(coordinate(labelled.dim), definitions)
            law = _law(bounds, tikhonov, sparsity, formulas)
            regions = Regions(labelled, formulas)
            regions.add_part("control.where", control_where)
            regions.add_part("objective.where", objective_where)
            regions.add_datum("equation.diffusion", diffusion, "positive", elsewhere=None)
            regions.add_datum("equation.reaction", reaction, "non-negative")
            regions.add_datum("equation.source", 0.0 if source is None else source)
            regions.add_datum("objective.target", 0.0 if target is None else target)
            conditions, facet_labels = resolve_boundary(labelled, boundary, formulas)
            model = Model(
                mesh=labelled.relabelled(regions.finish(), facet_labels),
                law=law,
                diffusion=regions.datum("equation.diffusion"),
                reaction=regions.datum("equation.reaction"),
                source=regions.datum("equation.source"),
                target=regions.datum("objective.target"),
                controlled=regions.part("control.where"),
                observed=regions.part("objective.where"),
                conditions=conditions,
                exact=_exact(exact, formulas),
            )
            self._model = _complete(model, source is None, target is None, formulas)
        self._warnings = (*labelled.warnings, *warnings)
        self._statement = _statement(
            definitions=definitions,
            equation={"diffusion": diffusion, "reaction": reaction, "source": source},
            boundary=boundary,
            objective={
                "target": target,
                "where": objective_where,
                "tikhonov": tikhonov,
                "sparsity": sparsity,
            },
            control={"lower": law.lower, "upper": law.upper, "where": control_where},
            exact=dict(zip(("state", "adjoint"), exact, strict=True)) if isinstance(exact, list | tuple) else exact,
        )
        self._file: str | None = None

    @property
    def name(self) -> str:
        return self._name

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The initial mesh."""
        return self._model.mesh.mesh

    @property
    def bounds(self) -> tuple[float, float]:
        return self._model.law.lower, self._model.law.upper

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
        return _checked(from_dolfinx(mesh.mesh, mesh.cell_tags, mesh.facet_tags, mesh.physical_groups))
    raise InputError(f"mesh: give a DOLFINx mesh, or read_mesh(path) for a file; found {mesh!r:.60}.")


def _checked(mesh: LabelledMesh) -> LabelledMesh:
    check_joints(mesh, "mesh")
    return mesh


def _law(bounds: Any, tikhonov: float | str, sparsity: float | str, formulas: Formulas) -> ControlLaw:
    if isinstance(bounds, str | Mapping) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError("bounds: give the control's two bounds, as in bounds=(-1, 1).")
    law = ControlLaw(
        to_number(bounds[0], "control.lower", formulas),
        to_number(bounds[1], "control.upper", formulas),
        to_number(tikhonov, "objective.tikhonov", formulas),
        to_number(sparsity, "objective.sparsity", formulas),
    )
    checks.check_law(law)
    return law


def _exact(exact: Any, formulas: Formulas) -> ExactSolution | None:
    if exact is None:
        return None
    keys = ("state", "adjoint")
    if isinstance(exact, list | tuple) and len(exact) == 2:
        exact = dict(zip(keys, exact, strict=True))
    table = check_table(exact, "exact", keys, required=keys)
    return ExactSolution(*(to_datum(table[key], f"exact.{key}", formulas) for key in keys))


def _complete(model: Model, derive_source: bool, derive_target: bool, formulas: Formulas) -> Model:
    """Check the data, and derive those that are missing."""
    zero = to_datum(0, "objective.target", formulas)
    tracked = zip(model.target.by_region, model.observed, strict=True)
    model = replace(model, target=Piecewise(tuple(datum if seen else zero for datum, seen in tracked)))
    checks.check_data(model)
    if model.exact and derive_source:
        fit.check_fit(model, model.exact.state, is_state=True)
        model = replace(model, source=manufactured.derive_source(model, model.exact))
    if model.exact and derive_target:
        fit.check_fit(model, model.exact.adjoint, is_state=False)
        model = replace(model, target=manufactured.derive_target(model, model.exact))
    return model


def _statement(**sections: Any) -> dict[str, str]:
    """The inputs as text, by their keys in a problem file."""
    lines: dict[str, str] = {}

    def add(key: str, value: Any) -> None:
        if isinstance(value, Mapping):
            for name, item in value.items():
                add(f"{key}.{name}", item)
        elif isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
            for number, item in enumerate(value, start=1):
                add(f"{key}[{number}]", item)
        elif value is not None:
            is_text = isinstance(value, str | int | float | list | tuple)
            lines[key] = str(value) if is_text or not callable(value) else "(given in Python)"

    for section, content in sections.items():
        add(section, content)
    return lines
