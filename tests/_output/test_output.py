"""The files for ParaView, and saving and loading."""

import math
import shutil

import numpy as np
import pytest
import pyvista
from support import COMM, history_of, summary_of, unit_box

from bangbang_fenicsx import InputError, Problem, load_result, read_problem, solve

pytestmark = pytest.mark.parallel


def sizes(grid):
    measured = grid.compute_cell_sizes()
    return measured["Length"] + measured["Area"] + measured["Volume"]  # signed, as in ParaView's Integrate Variables


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("name", "interface"), [("lshape", 0.75 * math.pi), ("cube", 4 * math.pi * 0.35**2)])
@pytest.mark.sweep(1, 2)
def test_every_file_opens_as_one_grid_after_a_move(name, interface, degree, folder):
    result = solve(read_problem(name), degree=degree, dofs=1400, out=folder / "here", save_levels=True, report=False)
    if COMM.rank == 0:
        shutil.move(folder / "here", folder / "a new place")
    COMM.Barrier()
    moved, summary = folder / "a new place", result.summary
    solution, control, switching = (
        pyvista.read(moved / f"{each}.xdmf") for each in ("solution", "control", "switching_set")
    )
    assert set(solution.point_data) == {"state", "adjoint", "deviation"}
    assert {"control", "indicator", "region"} <= set(solution.cell_data)
    assert solution.n_cells == summary["cells"]
    assert sizes(solution).sum() == pytest.approx(summary["measure"]) == sizes(control).sum()
    exact = read_problem(name)._model.exact.state(solution.points.T[: summary["dimension"]])
    assert solution["state"] == pytest.approx(exact, abs=0.06)

    sets = summary["control_measure"]
    assert solution["control"] @ sizes(solution) == pytest.approx(sets["upper"] - sets["lower"], rel=1e-9)
    assert solution.integrate_data()["control"] == pytest.approx(sets["upper"] - sets["lower"], rel=1e-9)
    assert sizes(control).min() >= 0
    assert set(np.unique(control["control"].round(4))) <= {-1, 0, 1}
    upper = sizes(control)[control["control"] > 0.5].sum()
    assert upper == pytest.approx(sets["upper"], rel=1e-9 if degree == 1 else 0.03)
    assert sizes(switching).sum() == pytest.approx(interface, rel=0.05)
    assert sizes(pyvista.read(moved / "exact_switching_set.xdmf")).sum() == pytest.approx(interface, rel=0.01)

    reader = pyvista.get_reader(moved / "levels.xdmf")
    for row in result.history:
        reader.set_active_time_value(row.level)
        assert reader.read().n_cells == row.cells
        assert sizes(reader.read()).sum() == pytest.approx(summary["measure"])


def test_the_records(folder):
    solve(Problem(unit_box(2, 2), 0, (0, 1)), out=folder, report=False)
    (row,) = history_of(folder)
    assert ",".join(row) == (
        "level,cells,ndofs,solver,iterations,objective,gap,eta_state,eta_adjoint,estimator,"
        "error_control,error_state,error_adjoint,effectivity,seconds,"
        "estimate_control,estimate_state,estimate_objective"
    )
    summary = summary_of(folder)
    assert (row["error_state"], summary["error_state"]) == ("", None)
    assert set(summary) >= {
        *row,
        "format_version",
        "status",
        "stop_reason",
        "dimension",
        "measure",
        "options",
        "versions",
    }
    assert (summary["status"], summary["ranks"]) == ("converged", COMM.size)
    assert sizes(pyvista.read(folder / "switching_set.xdmf")).sum() == 0


@pytest.mark.parametrize(
    ("dim", "degree", "terms"), [(2, 1, {}), (2, 2, {"sparsity": 1e-3}), (3, 2, {"tikhonov": 1e-4})]
)
def test_a_loaded_result_is_the_saved_one(dim, degree, terms, folder):
    upper = math.inf if "tikhonov" in terms else 200
    problem = Problem(unit_box(dim, 8 if dim == 2 else 2), "1 + x*y", (-200, upper), control_where="x > 0.5", **terms)
    result = solve(problem, degree=degree, levels=2)
    result.save(folder, report=False)
    loaded, points = load_result(folder), np.random.default_rng(0).random((300, dim))
    assert loaded.control(points) == pytest.approx(result.control(points), abs=1e-4)
    assert loaded.history == result.history
    assert loaded.summary == result.summary == summary_of(folder)

    def nodal(function):
        space = function.function_space
        owned = space.dofmap.index_map.size_local
        rows = np.concatenate(
            COMM.allgather(np.column_stack([space.tabulate_dof_coordinates(), function.x.array])[:owned])
        )
        return rows[np.lexsort(rows.round(9).T[:3])]

    assert nodal(loaded.state) == pytest.approx(nodal(result.state), abs=1e-14)
    assert nodal(loaded.adjoint) == pytest.approx(nodal(result.adjoint), abs=1e-14)


def test_a_result_is_replaced_only_on_request_and_other_files_stay(folder):
    result = solve(read_problem("square"), levels=2, out=folder, save_levels=True, report=False)
    for mine in (folder / "notes.txt", folder / "levels" / "mine.h5"):
        mine.touch()
    with pytest.raises(InputError, match="already holds a result"):
        result.save(folder)
    with pytest.raises(InputError, match="already holds a result"):
        solve(read_problem("square"), out=folder)
    solve(read_problem("unbounded"), levels=1, out=folder, overwrite=True, report=False)
    assert summary_of(folder)["name"] == "unbounded"
    assert (folder / "notes.txt").exists()
    assert [file.name for file in (folder / "levels").iterdir()] == ["mine.h5"]
    assert not list(folder.glob("levels.*")) + list(folder.glob("exact*"))
