"""The objective's terms and the limits on one mesh, as they vary in time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import InputError
from .._base.parallel import add_up, total, warn
from .._data.projection import Projection
from .._data.separation import Separation
from .._fem.observation import Observation, deviation
from .._linalg import matrices
from .._problem.constraints.budget import Budget
from .._problem.constraints.state_limits import StateLimits
from .._problem.observations.sensors import Sensors
from .._problem.observations.tracking import NO_WEIGHT, Tracked, Tracking
from .dynamics import Dynamics

_NOTICEABLE, _ROUND_OFF = 1e-3, 1e-12


@dataclass(frozen=True)
class Misfit:
    """An observation of a reduced state: ½ zᵀ G z, where z has its coordinates and the target's shares."""

    grams: Floats
    """One for each snapshot of the weight."""
    measures: Floats
    """The same for what a mean square is taken over."""
    targets: Separation
    weights: Separation

    def __add__(self, other: "Misfit") -> "Misfit":
        return replace(self, grams=self.grams + other.grams)

    def __call__(self, coordinates: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Its values, and their gradients by the coordinates."""
        z, shares = np.concatenate([coordinates, self.targets.shares(times)], axis=-1), self.weights.shares(times)
        gradients = sum(shares[..., [number]] * (z @ gram) for number, gram in enumerate(self.grams))
        return np.maximum(np.sum(z * gradients, axis=-1) / 2, 0), np.asarray(gradients)[..., : coordinates.shape[-1]]

    def rms(self, values: Floats, times: Floats) -> Floats:
        return root_mean_square(values, self.weights.shares(times) @ self.measures)


def root_mean_square(values: Floats, measures: Floats) -> Floats:
    """0 while the weight is."""
    return np.sqrt(np.divide(2 * values, measures, np.zeros_like(values), where=measures > 0))


class Aims:
    """All methods are collective."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._space, model, horizon = dynamics, dynamics.space, dynamics.model, dynamics.horizon
        self.targets, self.weights, self.limit_shares = map(horizon.separation, ("objective", "weight", "limits"))
        for name, each in (("objective", self.targets), ("constraints", self.limit_shares)):
            if each.miss > _NOTICEABLE:
                warn(
                    dynamics.comm,
                    f"{name}: its data vary too sharply in space and time together, and are followed only to about "
                    f"{each.miss:.1%}. Smooth their edges.",
                )
        self._sensors = [
            each.on(self._space, dynamics.quadrature) for each in model.observations if isinstance(each, Sensors)
        ]
        self._by_target: list[Tracked] = []
        self._by_weight: list[Tracked] = []
        for part in (each for each in model.observations if isinstance(each, Tracking)):
            self._by_target = [self._tracked(part, each) for each in self.targets.times]
            self._by_weight = (
                [self._tracked(part, each) for each in self.weights.times]
                if horizon.varying("weight")
                else self._by_target[:1]
            )
        self._roots = np.array(
            [
                np.copysign(np.sqrt(each.target.remainder), each.target.coefficients.sum(axis=1))
                for each in self._by_target
            ]
        )
        """Of what the elements miss of each snapshot. Their mixture is exact for a shape times a function of time."""
        self.measures = np.array(
            [total(dynamics.comm, each.weights) for each in self._by_weight]
            or [each.count for each in self._sensors[:1]]
        )
        counted = self.weights.shares(np.array([horizon.end]) if horizon.is_at_end else self.weights.times)
        if self._by_weight and not (counted @ self.measures > _ROUND_OFF * self.measures.max()).any():
            raise InputError(NO_WEIGHT)
        self._nodal_target: Floats | None = None
        self.budget = next((each.amount for each in model.constraints if isinstance(each, Budget)), None)
        self._read_limits([each for each in model.constraints if isinstance(each, StateLimits)])

    def _tracked(self, part: Tracking, time: float) -> Tracked:
        with self._dynamics.horizon.clock.at(time):
            return part.on(self._space, self._dynamics.quadrature)

    def _read_limits(self, parts: list[StateLimits]) -> None:
        snapshots = []
        for time in self.limit_shares.times:
            with self._dynamics.horizon.clock.at(time):
                snapshots.append({name: found for each in parts for name, found in each.at_nodes(self._space).items()})
        self.limits = {
            name: Limit(
                sign,
                nodes := np.flatnonzero(np.isfinite(bounds)),
                np.array([each[name][1][nodes] for each in snapshots]),
            )
            for name, (sign, bounds) in snapshots[0].items()
        }

    def at(self, time: float) -> list[Observation]:
        """Their nodal targets are those of the clock."""
        if len(self._by_target) < 2:
            return [*self._by_target, *self._sensors]
        shares, first = self.targets.shares(np.array(time)), self._by_weight[0]
        coefficients = np.tensordot(shares, np.array([each.target.coefficients for each in self._by_target]), 1)
        weight = first.weight
        if len(self._by_weight) > 1:
            weight = np.tensordot(
                self.weights.shares(np.array(time)), np.array([each.weight for each in self._by_weight]), 1
            )
        return [
            replace(first, target=Projection(coefficients, (shares @ self._roots) ** 2), weight=weight),
            *self._sensors,
        ]

    def deviation(self, observations: list[Observation], state: Floats, time: float) -> Floats:
        """At the nodes, and NaN where no target is tracked."""
        with self._dynamics.horizon.clock.at(time):
            if self._nodal_target is None or len(self._by_target) > 1:
                self._nodal_target = -deviation(self._space, observations, np.zeros_like(state))
        return state - self._nodal_target

    def readings(self, state: Floats) -> list[dict[str, Any]]:
        return [one for each in self._sensors for one in each.facts(state)["sensors"]]

    @cached_property
    def node_weights(self) -> Floats:
        """For a mean over the tracked place."""
        supports = [each.support for each in self._by_target[:1]]
        return sum(
            (each.weigh(np.ones(each.dofs.shape), each.patch.density) for each in supports), np.zeros(self._space.size)
        )

    def misfits(self, basis: Floats) -> list[Misfit]:
        """Of each observation. The first one gives the root-mean-square deviation."""
        grams = [[self._gram(each, basis, *self._target_terms(each)) for each in self._by_weight]] * bool(
            self._by_weight
        )
        count, zero = len(self.targets.times), np.zeros(self._space.size)
        for each in self._sensors:
            gram = self._gram(
                each, basis, np.tile(each.load(), (count, 1)), np.full((count, count), 2 * each.value(zero))
            )
            grams.append([gram] * len(self.weights.times))
        return [Misfit(np.array(each), self.measures, self.targets, self.weights) for each in grams]

    def _target_terms(self, tracked: Tracked) -> tuple[Floats, Floats]:
        """Under one weight: the load of each snapshot of the target, and their products."""
        support, targets = tracked.support, [each.target.coefficients for each in self._by_target]
        moments = (support.moments(each, tracked.density) for each in targets)
        products = [
            [np.vdot(each, other) for other in targets] for each in moments
        ] + self._roots * tracked.weights @ self._roots.T
        return np.array([support.weigh(each, tracked.density) for each in targets]), add_up(self._space.comm, products)

    def _gram(self, observation: Observation, basis: Floats, loads: Floats, products: Floats) -> Floats:
        mass = self._dynamics.empty_matrix()
        observation.add_mass(mass)
        mass.assemble()
        weighed = np.array([matrices.multiply(mass, each) for each in basis])
        mass.destroy()
        own, mixed = (add_up(self._space.comm, basis @ each.T) for each in (weighed, loads))
        return np.block([[own, -mixed], [-mixed.T, products]])


@dataclass(frozen=True)
class Limit:
    sign: int
    """1 for an upper one."""
    nodes: np.ndarray
    bounds: Floats
    """A row for each snapshot."""
