"""PyVista draws in a process of its own, which a rank starts."""

from support import bangbang


def test_a_run_on_two_ranks_gets_its_pictures_in_3d(tmp_path):
    job = bangbang("solve", "cube", "--levels", 1, "--no-estimates", "--out", tmp_path, ranks=2)
    assert job.returncode == 0, job.stderr
    assert (tmp_path / "figures" / "state.png").exists(), job.stderr
