"""Compile a form once, keep it between runs, and bind it to any mesh."""

import hashlib
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import dolfinx
import ffcx
import numpy as np
import ufl

from .._base.arrays import Ints
from .._base.errors import InstallationError
from .._base.installation import build_key, cache_folder, check_cache, check_compiler
from .._base.parallel import Comm, in_turns
from .._data.formulas.tape import deep_recursion

_compiled: dict[str, dolfinx.fem.forms.CompiledForm] = {}


class Entities(NamedTuple):
    """What dx(1), ds(1) or dS(1) means."""

    kind: str
    """A name of `dolfinx.fem.IntegralType`."""
    rows: Ints
    """For each: a cell; a cell and a facet's number there; or such a pair for both sides."""
    maps: Sequence[dolfinx.mesh.EntityMap] = ()
    """To the meshes of facets on which coefficients live."""


def bind(
    comm: Comm,
    form: ufl.Form,
    space: dolfinx.fem.FunctionSpace,
    values: Mapping[ufl.core.expr.Expr, dolfinx.fem.Function | float],
    entities: Entities | None,
    part: str = "full",
) -> dolfinx.fem.Form:
    """A form of the abstract mesh on a real one, with the values of its coefficients and constants. Collective."""
    compiled, subdomains = _load(comm, form, part), {}
    if entities is not None:
        subdomains[dolfinx.fem.IntegralType[entities.kind]] = [(1, np.asarray(entities.rows, np.int32).ravel())]
    # An equal form may have been compiled first, so its terminals are matched by position.
    first = compiled.ufl_form
    functions = {theirs: values[ours] for theirs, ours in zip(first.coefficients(), form.coefficients(), strict=True)}
    constants = {
        theirs: dolfinx.fem.Constant(space.mesh, values[ours])
        for theirs, ours in zip(first.constants(), form.constants(), strict=True)
    }
    spaces, maps = [space] * (1 if part == "diagonal" else len(form.arguments())), entities.maps if entities else None
    return dolfinx.fem.create_form(compiled, spaces, space.mesh, subdomains, functions, constants, maps)


def _load(comm: Comm, form: ufl.Form, part: str) -> dolfinx.fem.forms.CompiledForm:
    def fill() -> None:
        if signature not in _compiled:
            _compiled[signature] = _compile(form, part, signature)
            _spare_orientation(_compiled[signature])

    with deep_recursion():
        signature = form.signature() + part
        in_turns(comm, fill)
    return _compiled[signature]


def _spare_orientation(compiled: dolfinx.fem.forms.CompiledForm) -> None:
    """If interior facets are sampled only at their midpoints, it does not matter how their two cells turn them.

    To orient them, DOLFINx would first find all edges, which takes a tenth of a level in 3D.
    """
    rules = [each.metadata() for each in compiled.ufl_form.integrals_by_type("interior_facet")]
    if all(map(_is_midpoint_rule, rules)):
        starts, kind = compiled.ufcx_form.form_integral_offsets, dolfinx.fem.IntegralType.interior_facet.value
        for number in range(starts[kind], starts[kind + 1]):
            compiled.ufcx_form.form_integrals[number].needs_facet_permutations = False


def _is_midpoint_rule(rule: Mapping[str, Any]) -> bool:
    if (points := rule.get("quadrature_points")) is None:
        return bool(rule.get("quadrature_degree") == 0)
    return np.allclose(points, 1 / (1 + points.shape[1]))


def _compile(form: ufl.Form, part: str, signature: str) -> dolfinx.fem.forms.CompiledForm:
    """Compile in a private folder and rename it into the cache, so that a kill leaves no lock behind."""
    flags = [*dolfinx.jit.get_options()["cffi_extra_compile_args"], "-w"]  # generated code has unused tables
    setting = (
        signature,
        ffcx.__version__,
        ffcx.get_options(),
        build_key(*flags, os.environ.get("CFLAGS", ""), sysconfig.get_config_var("CFLAGS") or ""),
        sysconfig.get_config_var("SOABI"),
    )
    folder = cache_folder() / hashlib.sha256(repr(setting).encode()).hexdigest()[:32]

    def compile_in(place: Path) -> dolfinx.fem.forms.CompiledForm:
        return dolfinx.fem.compile_form(
            MPI.COMM_SELF,
            form,
            {"part": part, "scalar_type": np.float64},
            jit_options={"cache_dir": place, "cffi_extra_compile_args": flags},
        )

    if any(folder.glob("*.cached")):
        try:
            return compile_in(folder)
        except (ImportError, OSError):
            pass  # damaged, so it is made again
    check_cache()
    scratch = Path(tempfile.mkdtemp(prefix="partial-", dir=folder.parent))
    try:
        compiled = compile_in(scratch)
    except Exception as error:
        shutil.rmtree(scratch, ignore_errors=True)
        check_compiler()
        raise InstallationError(
            f"A form could not be compiled in {folder.parent}: {error!s:.400}\nCheck that the disk is not full, and "
            "run 'bangbang doctor'."
        ) from error
    _publish(scratch, folder)
    return compiled


def _publish(scratch: Path, folder: Path) -> None:
    for leftover in scratch.glob("*.o"):
        leftover.unlink()
    try:
        scratch.rename(folder)
    except OSError:  # another process was faster, or the old folder is damaged: mend it file by file
        for file in sorted(scratch.iterdir(), key=lambda file: file.suffix == ".cached"):
            if os.access(folder, os.W_OK):
                file.replace(folder / file.name)
        shutil.rmtree(scratch, ignore_errors=True)
