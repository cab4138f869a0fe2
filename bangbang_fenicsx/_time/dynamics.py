"""The state equation in time on one mesh: C y' + K(t) y + N(y) = F(t) + B u."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .._base.parallel import add_up, collectively, total
from .._cutting import geometry, reference
from .._data.signals import Signal
from .._fem import assembly, forms
from .._fem.control import Control, Controls
from .._fem.equation import Equation
from .._fem.integrals import Coefficients
from .._fem.space import Space
from .._fem.support import least_degree, level_quadrature
from .._forward.balance import inflows
from .._forward.newton import simulate
from .._forward.problem import ForwardProblem
from .._linalg import matrices
from .._linalg.hierarchy import Hierarchy
from .._linalg.krylov import TIGHT, solver_for
from .._problem.controls.given import GivenControl
from .._problem.model import Model

_MOST_FACTORED = {1: 10**8, 2: 2_000_000, 3: 300_000}
"""Up to so many unknowns, factors pay for the many solves that a matrix serves."""


class Dynamics:
    """F, K and the Dirichlet values are mixtures of snapshots, and u holds the uniform controls as they are stated.

    All methods are collective.
    """

    def __init__(self, model: Model, space: Space) -> None:
        assert model.horizon is not None
        self.model, self.space, self.comm, self.horizon = model, space, space.comm, model.horizon
        self.separation, self.quadrature = (
            self.horizon.separation("equation"),
            level_quadrature(space.mesh, space.degree),
        )
        self.is_scheduled = [
            not isinstance(each, GivenControl) or isinstance(each.value, float | Signal) for each in model.controls
        ]
        self._free_parts = [each.free if isinstance(each, GivenControl) else each for each in model.controls]
        self.actuators = [
            each.on(space, self.quadrature)
            for each, is_on in zip(self._free_parts, self.is_scheduled, strict=True)
            if is_on
        ]
        self.unit_loads = (
            np.reshape([each.unit_load() / (each.unit_total or 1.0) for each in self.actuators], (-1, space.size))
            if self.actuators
            else np.empty((0, space.size))
        )
        self.has_fixed_operator, self.solves = not self.horizon.varying("operator"), 0
        self._operators: list[PETSc.Mat] = []
        snapshots = []
        for time in self.separation.times:
            self.equation = self.equation_at(time)
            snapshots.append(self._data(self.equation, time))
            if not (self._operators and self.has_fixed_operator):
                self._operators.append(assembly.assembled(space, [each.bind(space) for each in self.equation.operator]))
        self.loads, self.boundary_values = map(np.array, zip(*snapshots, strict=True))
        self.free = self.equation.dirichlet_values(space)[0]
        self.unknowns = int(total(self.comm, self.free))
        self._assemble_capacity()

    def close(self) -> None:
        for each in (*self._operators, self._capacity):
            each.destroy()

    def equation_at(self, time: float) -> Equation:
        with self.horizon.clock.at(time):
            equation = Equation(self.space, self.quadrature)
            for term in self.model.terms:
                term.add_to(equation)
        return equation

    def _data(self, equation: Equation, time: float) -> tuple[Floats, Floats]:
        with self.horizon.clock.at(time):
            given = (each for each, is_on in zip(self.model.controls, self.is_scheduled, strict=True) if not is_on)
            load = sum((each.on(self.space, self.quadrature).unit_load() for each in given), equation.load())
            return load, equation.dirichlet_values(self.space)[1]

    def _assemble_capacity(self) -> None:
        space, equation = self.space, self.equation
        assert equation.capacity is not None
        degree, data = least_degree(space.degree, equation.capacity), Coefficients(space, equation.cells)
        coefficients = equation.project(equation.cells, equation.capacity, degree).coefficients
        self.capacities = coefficients @ reference.basis(degree, reference.nodes(space.dim, space.degree)).T
        """At the nodes of each cell."""
        self._capacity = self.empty_matrix()
        form = data.integral(forms.operator, forms.Absorption(data.polynomials("reaction", degree, coefficients)))
        matrices.add_form(self._capacity, form.bind(space))
        self._capacity.assemble()

    def empty_matrix(self) -> PETSc.Mat:
        return self._operators[0].duplicate()

    def store(self, vector: Floats) -> Floats:
        """C times it."""
        return matrices.multiply(self._capacity, vector)

    def conduct(self, vector: Floats, shares: Floats | None = None) -> Floats:
        """K times it."""
        if self.has_fixed_operator or shares is None:
            return matrices.multiply(self._operators[0], vector)
        return shares @ np.array([matrices.multiply(each, vector) for each in self._operators])

    def conduct_back(self, vector: Floats) -> Floats:
        """Kᵀ times it, where K is fixed."""
        return matrices.multiply(self._operators[0], vector, transposed=True)

    def data_at(self, time: float) -> tuple[Floats, Floats, Floats]:
        """The snapshots' shares, F, and the Dirichlet values."""
        shares = self.separation.shares(np.array(time))
        if self.separation.miss:
            return shares, *self._data(self.equation_at(time), time)
        return shares, shares @ self.loads, shares @ self.boundary_values

    def surplus(self, state: Floats, time: float, shares: Floats, load: Floats) -> Floats:
        """C y', where the state is free."""
        with self.horizon.clock.at(time), np.errstate(all="ignore"):
            return load - self.conduct(state, shares) - sum(each.residual(state) for each in self.equation.nonlinear)

    def shifted(self, shift: float, time: float = 0.0, state: Floats | None = None) -> "Shifted":
        """Under nonlinear terms, with their tangents at a state. The caller closes it."""
        shares = np.ones(1) if self.has_fixed_operator else self.separation.shares(np.array(time))
        matrix, is_definite = self._operators[0].copy(), self.equation.is_symmetric
        matrix.scale(shares[0])
        matrix.axpy(shift, self._capacity, PETSc.Mat.Structure.SAME)
        with self.horizon.clock.at(time):
            for tangent in (each.tangent(state) for each in self.equation.nonlinear if state is not None):
                matrices.add_form(matrix, tangent.form.bind(self.space))
                is_definite &= tangent.is_definite
        matrix.assemble()
        for share, each in zip(shares[1:], self._operators[1:], strict=True):
            matrix.axpy(share, each)
        matrix.zeroRowsColumns((matrix.getOwnershipRange()[0] + np.flatnonzero(~self.free)).astype(PETSc.IntType))
        return Shifted(self, matrix, is_definite)

    def initial_state(self) -> Floats:
        """A node takes the mean of its cells' values, by their capacities. So a jump keeps its heat."""
        space, cells, initial = self.space, self.equation.cells, self.horizon.initial
        with self.horizon.clock.at(0.0):
            if initial is None:
                return self._steady_state()
            values, nodes = (
                np.empty(space.cell_dofs.shape),
                reference.interior(reference.nodes(space.dim, space.degree)),
            )
            with collectively(self.comm):
                for datum, rows in initial.parts(cells.labels):
                    constant = datum.tape.constant
                    values[rows] = (
                        datum(geometry.map_points(cells.corners(rows), nodes)).T if constant is None else constant
                    )
        shares = np.broadcast_to((self.capacities.mean(axis=1) * cells.measures)[:, None], values.shape)
        return space.add_up(space.cell_dofs, shares * values) / space.add_up(space.cell_dofs, shares)

    def _steady_state(self) -> Floats:
        hierarchy, model = Hierarchy(self.comm, self.space.dim), replace(self.model, controls=tuple(self._free_parts))
        with closing(ForwardProblem(model, self.space, self.quadrature)) as forward:
            forward.prepare(hierarchy, None)
            state = simulate(forward, forward.controls.at_rest()).state
        hierarchy.destroy()
        return state

    def control_at(self, time: float, settings: Sequence[float] | Floats) -> Control:
        """`settings` are those of the scheduled controls."""
        with self.horizon.clock.at(time):
            controls = Controls(self.space, tuple(each.on(self.space, self.quadrature) for each in self.model.controls))
        values, units = np.ones(len(controls.actuators)), [each.unit_total or 1.0 for each in self.actuators]
        values[np.flatnonzero(self.is_scheduled)] = np.divide(settings, units)
        return Control(controls, np.zeros(self.space.size), 0.0, values)

    def balance(
        self, time: float, control: Control, settings: Floats, state: Floats, rate: Floats
    ) -> list[dict[str, Any]]:
        """With what the part stores as a further entry."""
        shares, load, _ = self.data_at(time)
        surplus = self.surplus(state, time, shares, load + settings @ self.unit_loads)
        stored = np.where(self.free, surplus, self.store(rate))
        equation = self.equation_at(time) if self.horizon.varying("equation") else self.equation
        with self.horizon.clock.at(time):
            entries = inflows(equation, control, state, stored - surplus) | {
                ("storage", "storage"): -total(self.comm, stored)
            }
        return [{"name": name, "kind": kind, "inflow": inflow} for (name, kind), inflow in entries.items()]

    @cached_property
    def unit_totals(self) -> Floats:
        return add_up(self.comm, self.unit_loads.sum(axis=1))

    def control_totals(self, times: Floats, settings: Floats) -> Floats:
        """The integral of each control, along a last axis."""
        result, is_on = np.zeros((*times.shape, len(self.is_scheduled))), np.array(self.is_scheduled, bool)
        result[..., is_on], result[..., ~is_on] = (
            settings * self.unit_totals,
            self.separation.shares(times) @ self._given[:, 0],
        )
        return result

    def cost(self, times: Floats, settings: Floats) -> Floats:
        """Of all controls, for each unit of time."""
        given = np.maximum(self.separation.shares(times) @ self._given[:, 1].sum(axis=1), 0)
        return settings**2 / 2 @ self.costs[0] + np.abs(settings) @ self.costs[1] + given

    @cached_property
    def costs(self) -> Floats:
        """The weights of ½ u² and of |u| for each setting, as two rows."""
        measures = add_up(self.comm, [each.support.patch.measures.sum() for each in self.actuators])
        units = np.array([each.unit_total or 1.0 for each in self.actuators])
        return measures * np.array(
            [
                [each.law.tikhonov for each in self.actuators] / units**2,
                [each.law.sparsity for each in self.actuators] / units,
            ]
        )

    @cached_property
    def _given(self) -> Floats:
        """For each snapshot, the integrals and the costs of the controls that are not scheduled."""
        result = np.zeros((len(self.separation.times), 2, self.is_scheduled.count(False)))
        for row, time in zip(result, self.separation.times, strict=True) if result.size else ():
            control = self.control_at(time, np.zeros(len(self.actuators)))
            row[0], row[1, 0] = control.integrals[np.logical_not(self.is_scheduled)], control.cost
        return result


class Shifted:
    """Solves with K + shift C, for zero Dirichlet values."""

    def __init__(self, dynamics: Dynamics, matrix: PETSc.Mat, is_definite: bool) -> None:
        space, self._dynamics = dynamics.space, dynamics
        is_direct = Hierarchy(space.comm, space.dim).direct_limit < matrix.size[0] <= _MOST_FACTORED[space.dim]
        self._hierarchy = Hierarchy(space.comm, space.dim, is_direct)
        self._hierarchy.add(matrix, dynamics.free, None)
        self._solver, self._is_symmetric = solver_for(self._hierarchy, is_definite), is_definite

    def close(self) -> None:
        self._solver.destroy()
        self._hierarchy.destroy()

    def __call__(self, side: Floats, transposed: bool = False) -> Floats:
        self._dynamics.solves += 1
        return (
            self._solver.solve(side * self._dynamics.free, TIGHT, transposed and not self._is_symmetric)
            * self._dynamics.free
        )

    def each(self, sides: Sequence[Floats]) -> list[Floats]:
        self._dynamics.solves += len(sides)
        return list(self._solver.solve_each(np.array(sides) * self._dynamics.free, TIGHT) * self._dynamics.free)
