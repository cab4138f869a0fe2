"""Open an HDF5 file to read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import h5py


@contextmanager
def open_hdf5(path: Path) -> Iterator["h5py.File"]:
    """Through a Python file, so that HDF5 neither locks it nor minds that this process has it open already."""
    import h5py

    with path.open("rb") as file, h5py.File(file, "r") as heavy:
        yield heavy


def read_grid(folder: Path, name: str) -> dict[str, Any]:
    """The arrays of one of a result's grids, or none if it is absent."""
    if not (folder / f"{name}.h5").exists():
        return {}
    with open_hdf5(folder / f"{name}.h5") as heavy:
        return {key: dataset[()] for key, dataset in heavy.items()}
