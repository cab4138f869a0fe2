"""Seeded random problems: an analyst's, with all kinds of targets and weights, and an engineer's."""

import math
import warnings
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.spatial
from dice import Dice

from bangbang_fenicsx import Problem, read_mesh
from bangbang_fenicsx._cutting.reference import new_domain
from bangbang_fenicsx._mesh.shapes import create_shape


def random_problem(seed):
    """A problem, and the options to solve it with."""
    rng = Dice(seed)
    pick = rng.pick
    shape = pick("rectangle", "rectangle", "rectangle", "lshape", "lshape", "box", "fichera")
    dim, degree = 3 if shape in ("box", "fichera") else 2, pick(1, 1, 1, 2)
    cells = pick(4, 8, 16, 32) if dim == 2 else pick(4, 6, 8)
    length, value = pick(1, 1, 1e-3, 1e3) if shape in ("rectangle", "box") else 1, pick(1, 1, 1e-6, 1e6)
    corners = [[0] * dim, length * rng.uniform(0.7, 2, dim)] if shape in ("rectangle", "box") else None
    mesh = create_shape(MPI.COMM_WORLD, shape, [2 * math.ceil(cells / degree / 2)], corners)

    a, b, c = rng.uniform(0.2, 0.8, 3)
    k, m = rng.uniform(1, 8, 2)
    target = pick(
        "1",
        f"sin({k}*s)*sin({m}*t) + {c}*s",
        f"(s - {a})^2 + (t - {b})^2 < {c / 2}^2",
        f"exp(-{10 * k}*((s - {a})^2 + (t - {b})^2))",
        f"sign(s - {a}) + {c}*t",
        "sin(pi*s)*sin(pi*t)",
        f"s*t - {c}",
    )
    size = 10 ** rng.uniform(-0.5, 3.5) * value / length**2
    lower, upper = pick(
        (-size, size), (-size, size), (0, size), (-c * size, size), (0.1 * size, size), (-size, -0.01 * size)
    )
    tikhonov = pick(0, 0, 10 ** rng.uniform(-9, -2)) * length**4
    if tikhonov and rng.random() < 0.3:
        lower, upper = pick((-math.inf, upper), (lower, math.inf), (-math.inf, math.inf))
    problem = Problem(
        mesh,
        f"{value}*({target})",
        (lower, upper),
        definitions={"s": f"x/{length}", "t": f"y/{length}"},
        tikhonov=tikhonov,
        sparsity=pick(0, 0, 10 ** rng.uniform(-5, -1.5)) * value * length**2,
        reaction=pick(0, 0, 10) / length**2,
        boundary=pick([], [], [], [{"where": "left", "neumann": 0}] if corners else []),
    )
    return problem, {"degree": degree, "levels": pick(1, 2, 3)}


def _part(rng, pick, dim, degree):
    """A mesh of the unit box: a few cells or many, structured or not."""
    comm, kind = MPI.COMM_WORLD, pick("few", "grid", "grid", "scattered", "gmsh")
    if kind == "gmsh" and dim + degree < 5:
        mesh = read_mesh(Path(__file__).parent / "meshes" / f"parts{dim}d_v4_binary.msh").mesh
        mesh.geometry.x[:, 0] /= 2
        return mesh
    counts = [pick(1, 2) if kind == "few" else pick(*(2, 3, 4, 8, 16)[: 10 - 2 * dim - degree]) for _ in range(dim)]
    if kind == "scattered" and dim == 2:
        rim = np.linspace(0, 1, 5)
        points = [(a, b) for a in rim for b in rim if {a, b} & {0, 1}] + list(rng.uniform(0.03, 0.97, (60, 2)))
        count = None if comm.rank == 0 else 0
        cells = scipy.spatial.Delaunay(points).simplices[:count].astype(np.int64)
        return dolfinx.mesh.create_mesh(comm, cells, new_domain(2), np.array(points)[:count])
    mesh = (dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube)(comm, *counts)
    if kind == "scattered":
        x = mesh.geometry.x
        x += 0.15 / np.array(counts) * np.sin(x @ rng.uniform(10, 99, (3, 3))) * (np.abs(x - 0.5) < 0.499)
    return mesh


def engineering_problem(seed):
    """A heated part in SI units, and the options to solve it with."""
    rng = Dice([1, seed])
    pick, spread = rng.pick, rng.spread
    dim, degree = pick(2, 2, 3), pick(1, 1, 1, 2)
    sizes = spread(2e-3, 3) * rng.uniform(0.5, 1, dim)
    sizes[-1] *= pick(1, 1, 0.1, spread(1e-3, 0.1))
    mesh = _part(rng, pick, dim, degree)
    mesh.geometry.x[:, :dim] *= sizes
    # s runs along the part, and t through its thickness.
    definitions = {"s": f"x/{sizes[0]}", "t": f"{'xyz'[dim - 1]}/{sizes[-1]}"}

    conductivity = spread(0.2, 400)
    other = max(conductivity / pick(1, 1, spread(1, 1e3), spread(1e3, 1e6), 1e6), 1e-5)
    inside, outside = pick(("t < 0.5", "t >= 0.5"), ("s > 0.5", "s <= 0.5"), ("s < 0.5", "s >= 0.5"))
    ambient, rise, film = pick(0, 20, 293.15), spread(1, 500), pick(10, spread(0.1, 10), spread(10, 1e4))
    air = {"robin": {"coefficient": film, "ambient": ambient}}
    area = 2 * sum(np.prod(sizes) / sizes)
    cooling, clamped = film * area / np.prod(sizes), conductivity / sizes[0] ** 2
    boundary, loss, reaction = pick(
        ([{"where": "all", **air}], cooling, 0),
        ([{"where": "all", **air}], cooling, 0),
        ([{"where": "t > 0.999", **air}, {"where": "t <= 0.999", "neumann": 0}], film / sizes[-1], 0),
        ([{"where": "s < 0.001", **air}, {"where": "s >= 0.001", "neumann": 0}], film / sizes[0], 0),
        ([{"where": "s < 0.001", "dirichlet": ambient}, {"where": "s >= 0.001", **air}], cooling + 3 * clamped, 0),
        ([{"where": "s < 0.001", "dirichlet": ambient}, {"where": "s >= 0.001", "neumann": 0}], 3 * clamped, 0),
        ([{"where": "all", "dirichlet": ambient}], 10 * conductivity / sizes[-1] ** 2, 0),
        ([{"where": "all", "neumann": -0.1 * film * rise}], cooling, cooling),
    )
    power = rise * loss * pick(spread(0.5, 3), spread(3, 30), spread(30, 1000))
    halves = ["all", "all", "s < 0.5", "s > 0.5", "t < 0.5", "t > 0.5"]
    shape = pick("1", "1", "1", "0.5 + s", "1 + 0.3*sin(7*s)*t", "1 + 0.5*(s > 0.4)", "exp(-9*(s - 0.6)^2)")
    with warnings.catch_warnings(action="ignore"):  # on most meshes, the conditions cut through cells
        problem = Problem(
            mesh,
            f"{ambient} + {rise}*({shape})",
            pick((0, power), (0, power), (0, power), (-power, power), (0.01 * power, power)),
            diffusion=[{"where": inside, "value": other}, {"where": outside, "value": conductivity}],
            reaction=reaction,
            source=reaction * ambient,
            boundary=boundary,
            control_where=pick(*halves),
            objective_where=pick(*halves),
            tikhonov=pick(0, 0, 0, 0, spread(1e-12, 1e-2)) / loss**2,
            sparsity=pick(0, 0, 0, 0, spread(1e-7, 1e-1)) * rise / loss,
            definitions=definitions,
        )
    return problem, {"degree": degree, "levels": pick(4, 4, 5, 6) if dim + degree == 3 else 4}


def design_problem(seed):
    """A problem that mixes the kinds of control, observation and constraint, and the options to solve it with."""
    inputs, options, _ = _design(Dice([3, seed]))
    return Problem(**inputs), options


def _design(rng):
    pick = rng.pick
    dim, degree = pick(2, 2, 2, 3), pick(1, 1, 2)
    length, rise, ambient, kappa = pick((1, 1, 0, 1), (0.1, 80, 293.15, 15), (2e-3, 5, 20, 200))
    mesh = create_shape(MPI.COMM_WORLD, "rectangle" if dim == 2 else "box", [4], [[0] * dim, [length] * dim])
    air = {"robin": {"coefficient": 10 ** rng.uniform(-1, 1) * kappa / length, "ambient": ambient}}
    walls = ["left", *["back", "front"][: 2 * (dim - 2)]]
    boundary = [{"where": ["top", "right"], **air}, {"where": walls, **pick(air, {"dirichlet": ambient})}]
    boundary.append({"where": "bottom", "neumann": 0})
    flux = 10 ** rng.uniform(0, 1.5) * kappa * rise / length

    def control(place, uniform=False):
        most = flux if "boundary" in place else flux / length
        halves = [{"where": "s < 0.5", "value": most}, {"where": "s > 0.5", "value": most / 3}]
        lower = pick(0, 0, -most / 4, f"{-most / 4}*s")
        return place | {"lower": lower, "upper": pick(most, most, f"{most}*(0.3 + s)", halves), "uniform": uniform}

    zones = [{"where": f"{start} < s < {start + 0.25}"} for start in (0, 0.25, 0.5, 0.75)]
    controls = pick(
        [control(pick({}, {"where": "t < 0.5"}))],
        [control({"boundary": "bottom"})],
        [control({"boundary": "bottom"}), control({"where": "t > 0.5"})],
        [control({"where": "s < 0.75"}), control({"where": "s > 0.5"})],
        [control(zone, True) for zone in zones],
        [control(zones[0], True), control({"boundary": "right"}, True), control({"where": "s > 0.5"})],
    )
    target = {"target": f"{ambient} + {rise}*({pick('1', '0.5 + s', '1 + 0.4*sin(6*s)*t')})"}
    points = length * rng.uniform(0.05, 0.95, (pick(1, 3, 12), dim))
    sensors = {"sensors": np.column_stack([points, ambient + rise * rng.uniform(0.3, 1.3, len(points))])}
    objective, size = pick(
        (target, length**dim),
        (target | {"weight": pick("1 + 3*s", "s > 0.3"), "where": "t > 0.25"}, length**dim),
        (target | {"boundary": "top", "weight": pick(1, "0.1 + s")}, length ** (dim - 1)),
        (sensors, 1),
        (target | sensors | {"weight": length**-dim}, 1),
    )
    gain = size * rise**2 / (flux * length ** (dim - 1))
    objective = objective | pick({}, {}, {}, {"sparsity": 1e-2 * gain}, {"tikhonov": 1e-2 * gain / flux * length})
    # Doing nothing keeps all of these, so each problem has a solution.
    constraints = pick({}, {"budget": rng.uniform(0.02, 0.5) * flux * length ** (dim - 1)}) | pick(
        {},
        {},
        {"state_upper": ambient + rise * rng.uniform(0.5, 1.1)},
        {"state_upper": f"{ambient} + {rise}*(0.6 + 0.5*s)", "state_lower": ambient - 0.01 * rise, "where": "t < 0.5"},
    )
    inputs = {
        "mesh": mesh,
        "equation": {"diffusion": kappa},
        "boundary": boundary,
        "objective": objective,
        "control": controls,
        "constraints": constraints,
        "definitions": {"s": f"x/{length}", "t": f"y/{length}"},
    }
    options = {"degree": degree, "levels": 6 - dim - degree + 1, "slack": pick(0, 0, 0, 0.02)}
    return inputs, options, (dim, length, rise, ambient, kappa)


def equation_problem(seed):
    """A design under a flow, a tensor, nonlinear terms, axisymmetry or measured data; each tenth is a rod."""
    rng = Dice([4, seed])
    pick = rng.pick
    inputs, options, (dim, length, rise, ambient, kappa) = _design(rng)
    equation, (air, walls, _) = inputs["equation"], inputs["boundary"]
    if seed % 10 == 9:
        dim, options["levels"], most = 1, 7, 10 ** rng.uniform(0, 1.5) * kappa * rise / length
        air["where"], walls["where"] = "right", "left"
        controls = [{"lower": 0, "upper": most / length}, {"boundary": "right", "lower": 0, "upper": most}]
        inputs |= {
            "mesh": create_shape(MPI.COMM_WORLD, "interval", [8], [[0], [length]]),
            "boundary": [air, walls],
            "objective": {"target": f"{ambient} + {rise}*(0.5 + s)"},
            "control": pick(controls[:1], controls, [controls[0] | {"uniform": True}]),
            "constraints": pick({}, {"budget": 0.2 * most}, {"state_upper": ambient + rise}),
            "definitions": {"s": f"x/{length}", "t": 0.5},
        }
    if dim == 2 and rng.random() < 0.25:
        inputs |= {"axisymmetric": True, "boundary": inputs["boundary"][::2]}
    if dim > 1 and rng.random() < 0.4:
        turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        tensor = kappa * turn * 10 ** rng.uniform(-1, 1, dim) @ turn.T
        layers = [{"where": "t < 0.5", "value": np.diag(tensor)}, {"where": "t > 0.5", "value": kappa}]
        equation["diffusion"] = pick(tensor, layers)
    if rng.random() < 0.4:
        speed = 10 ** rng.uniform(0, 3) * kappa / length
        vortex = [f"{speed}*sin(pi*s)*cos(pi*t)", f"{-speed}*cos(pi*s)*sin(pi*t)", 0]
        has_inlet = "dirichlet" in walls and "axisymmetric" not in inputs
        equation["velocity"] = (pick(vortex, [f"{4 * speed}*t*(1 - t)", 0, 0]) if has_inlet else vortex)[:dim]

    # Each loss vanishes at the ambient state, so doing nothing still keeps the constraints.
    excess, loss = f"(state - {ambient})/{rise}", 10 ** rng.uniform(-0.5, 1.3) * kappa * rise / length
    shapes = (
        f"(state*abs(state)^3 - {ambient}^4)/({ambient + rise}^4 - {ambient}^4)",
        f"({excess})^3",
        f"abs({excess})^0.25*{excess}",
        f"(1 + s)*(exp({excess}) - 1)",
        f"tanh(2*{excess})",
    )
    if rng.random() < 0.5:
        air["nonlinearity"] = f"{loss}*{pick(*shapes)}"
    if rng.random() < 0.4:
        term = f"{loss / length}*{pick(*shapes)}"
        equation["nonlinearity"] = pick(term, [{"where": "s > 0.5", "value": term}])
    return Problem(**inputs), options
