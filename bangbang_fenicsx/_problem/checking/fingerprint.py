"""The fingerprint of a problem, by which a resumed run names what has changed."""

from ..._data.formulas.tape import Tape
from ..model import Model
from .digests import Digests

CURVES = "mesh's curves"


def fingerprint(model: Model) -> dict[str, str]:
    """A digest for each key of the problem. Collective."""
    digests, exact = Digests(model.mesh), model.exact
    digests.regions("mesh", [""] * model.region_counts[0])
    digests.curves(CURVES)
    if model.mesh.is_axisymmetric:
        digests.text("mesh.axisymmetric", "true")
    digests.text("exact", exact.state.tape.digest() + exact.adjoint.tape.digest() if exact else "")
    if model.is_simulated:
        digests.text("the command", "simulate")
    for name, field in model.fields.items():
        digests.text(f"fields.{name}", Tape(field[(0,) * len(field.ufl_shape)], name).digest())
    for part in model.parts:
        part.fingerprint(digests)
    return digests.by_key
