"""Seeded problems in time and in SI units: heated parts with some zones, and all that a schedule may be asked."""

import numpy as np
from dice import Dice
from support import COMM

from bangbang_fenicsx import Problem
from bangbang_fenicsx._mesh.shapes import create_shape


def warm_up_problem(seed):
    """A problem, and the options to solve it with."""
    rng = Dice([7, seed])
    pick, spread = rng.pick, rng.spread
    dim, zones = pick(1, 2, 2, 2, 3), pick(1, 2, 3, 4)
    sizes = spread(0.01, 1) * np.array([1, pick(1, 0.2, 0.05), 0.7])[:dim]
    mesh = create_shape(COMM, ("interval", "rectangle", "box")[dim - 1], [12, 4, 3][:dim], [[0] * dim, sizes.tolist()])
    conductivity, capacity, film = spread(0.2, 400), spread(1e6, 4e6), spread(5, 500)
    ambient, rise, length = pick(0, 20, 293.15), spread(5, 500), sizes[0]
    loss = 1 / (1 / (2 * film * (1 / sizes).sum()) + sizes.min() ** 2 / (12 * conductivity))
    end = capacity / loss * spread(0.2, 5)
    power, on_facets = rise * max(loss, capacity / end) * spread(1.5, 20), dim > 1 and pick(True, False)
    controls = []
    for zone in range(zones):
        stripe, upper = f"{zone / zones} < s < {(zone + 1) / zones}", power * (sizes[1] if on_facets else 1)
        controls.append(
            {"name": f"zone_{zone}", "uniform": True, "lower": pick(0, 0, 0, -upper / 4)}
            | {"upper": pick(upper, upper, upper, f"{upper}*(1 - 0.4*t/{end})")}
            | ({"boundary": f"bottom and {stripe}"} if on_facets else {"where": stripe})
        )
    shape, is_round = pick("1", "1", "0.8 + 0.4*s"), dim == 2 and pick(True, False, False, False)
    ramp, aim = pick("1", "1", f"min(3*t/{end}, 1)", f"where(t < {0.6 * end}, 1, 0.5)"), pick(0, 0, 1, 2)
    objective = [{}, {"when": "end"}, {"reach": rise * spread(0.02, 0.3)}][aim]
    objective["target"] = f"{ambient} + {rise}*({shape})*{'1' if aim else ramp}"
    objective |= {"boundary": "top"} if dim > 1 and pick(True, False) else {}
    equation = {"capacity": capacity, "diffusion": conductivity}
    if pick(True, False, False):
        other = conductivity / spread(1, 300)
        equation["diffusion"] = [{"where": "s < 0.5", "value": conductivity}, {"where": "s > 0.5", "value": other}]
    elif not is_round and pick(True, False, False):
        equation["velocity"] = [conductivity / length * spread(1, 10), 0, 0][:dim]
    constraints = pick({}, {}, {"state_upper": ambient + rise * rng.uniform(0.9, 1.4)})
    if not is_round and pick(True, False, False):
        constraints = constraints | {"budget": power * np.prod(sizes) * rng.uniform(0.3, 0.8)}
    if aim < 2 and not on_facets:
        scale = (rise / power) ** 2 / (end if aim else 1)
        cost = pick(
            {}, {}, {}, {"tikhonov": scale * spread(1e-5, 0.1)}, {"sparsity": scale * power * spread(1e-4, 0.1)}
        )
        objective |= cost
    problem = Problem(
        mesh,
        equation=equation,
        objective=objective,
        control=controls,
        constraints=constraints,
        boundary=[{"where": "all", "robin": {"coefficient": film, "ambient": ambient}}],
        interface=[{"where": "abs(s - 0.5) < 1e-6", "resistance": length / conductivity}]
        * ("velocity" not in equation and dim > 1 and pick(True, False, False, False)),
        axisymmetric=is_round,
        time={"end": end, "initial": pick(ambient, "steady")},
        definitions={"s": f"x/{length}"},
    )
    return problem, {"levels": 2, "degree": pick(1, 1, 2), "estimates": False} | pick({}, {}, {"slack": 0.01})
