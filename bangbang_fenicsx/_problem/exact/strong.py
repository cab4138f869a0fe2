"""The strong equations of a model, applied to its exact solution."""

import ufl

from ..._data.formulas.terminals import Expression, coordinate
from ..._data.piecewise import Site
from ..._data.values import Datum
from ..._fem.forms import Field, Sum
from ..model import Model


def derivative(expression: Expression, axis: int) -> Expression:
    expression = ufl.as_ufl(expression)
    return expression.dx(axis) if ufl.domain.extract_domains(expression) else ufl.as_ufl(0)


class Strong:
    """Of the state, or of the adjoint. Each method takes a region."""

    def __init__(self, model: Model, is_state: bool) -> None:
        assert model.exact is not None
        self.model, self.is_state = model, is_state
        self.datum = model.exact.state if is_state else model.exact.adjoint
        self._state, self._adjoint = self._field(model.exact.state), self._field(model.exact.adjoint)

    def flux(self, region: int) -> Expression:
        balance = self._balance("cells", region)
        return balance.flux(self._state) if self.is_state else balance.adjoint_flux(self._state, self._adjoint)

    def residual(self, region: int) -> Expression:
        """What the equation in the cells lacks on its right side."""
        flux, mesh = self.flux(region), self.model.mesh
        spreading = flux[0] / coordinate(mesh.dim)[0] if mesh.is_axisymmetric else 0
        result = self.rest("cells", region) - sum(derivative(flux[axis], axis) for axis in range(mesh.dim)) - spreading
        if not self.model.plate:
            return result
        thickness = self.model.plate.thickness.by_region[region].expression
        widening = sum(flux[axis] * derivative(thickness, axis) for axis in range(mesh.dim))
        return result + (self.rest("faces", region) - widening) / thickness

    def rest(self, site: Site, region: int) -> Expression:
        """All but the flux."""
        balance, model = self._balance(site, region), self.model
        if not self.is_state:
            sides = (each.adjoint_side(site, region, self._state) for each in model.observations)
            return balance.adjoint_rest(self._state, self._adjoint) - sum(sides)
        acting = [(each, share) for each in model.controls if (share := each.place.holds(site, region))]
        return balance.rest(self._state) - sum(
            share * each.exact(region, self._adjoint.value) for each, share in acting
        )

    def prescribed(self, region: int) -> Expression | None:
        """The value that a region of facets is held at, if any."""
        value = self._balance("facets", region).prescribed()
        return value if self.is_state or value is None else 0

    def resistance(self, region: int) -> Expression:
        """Of a region of interior facets."""
        value = self._balance("facets", region).resistance()
        return 0 if value is None else value

    def _balance(self, site: Site, region: int) -> Sum:
        return Sum(tuple(filter(None, (term.balance(site, region) for term in self.model.terms))))

    def _field(self, datum: Datum) -> Field:
        slopes = [derivative(datum.expression, axis) for axis in range(self.model.mesh.dim)]
        return Field(datum.expression, ufl.as_vector(slopes))
