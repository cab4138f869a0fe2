"""HDF5 files that all ranks write and read by slices, with a serial h5py.

Rank 0 lays the file out, and each rank then writes its rows straight to their place. So nothing is gathered.
"""

import io
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from ..._base.arrays import chunks
from ..._base.hdf5 import open_hdf5
from ..._base.parallel import Comm, collectively, nodes, on_root
from .atomic import partial_path, writing

if TYPE_CHECKING:
    import h5py

Arrays = Mapping[str, npt.NDArray[Any]]
Shapes = dict[str, tuple[tuple[int, ...], str]]
"""The global shape and the NumPy type of each dataset."""


class _Sketch(io.RawIOBase):
    """A file in memory that keeps only what is written, and not the gaps left for the data.

    HDF5 cannot recover from a failed write, so it never touches the disk itself.
    """

    def __init__(self) -> None:
        self.parts: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.parts.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size


def write_arrays(comm: Comm, path: Path, arrays: Arrays) -> Shapes:
    """Write each array, joined in rank order, and put the file in place in one step. Collective."""
    counts = np.array(comm.allgather([len(array) for array in arrays.values()]))
    shapes = {
        name: ((int(rows), *array.shape[1:]), array.dtype.str)
        for (name, array), rows in zip(arrays.items(), counts.sum(axis=0), strict=True)
    }
    places = on_root(comm, lambda: _lay_out(path, shapes))
    before = dict(zip(arrays, counts[: comm.rank].sum(axis=0).tolist(), strict=True))
    # NFS writes whole pages back, and is coherent only from a close to the next open. So the nodes take turns.
    with nodes(comm) as node:
        leader = node.bcast(comm.rank)
    for turn in sorted(set(comm.allgather(leader))):
        with collectively(comm), writing(path):
            if turn == leader:
                _write_rows(partial_path(path), arrays, places, before)
    with collectively(comm), writing(path):
        if comm.rank == 0:
            partial_path(path).replace(path)
    return shapes


def _write_rows(path: Path, arrays: Arrays, places: Mapping[str, int], before: Mapping[str, int]) -> None:
    with path.open("r+b") as file:
        for name, array in arrays.items():
            if array.size:
                file.seek(places[name] + before[name] * array[0].nbytes)
                file.write(np.ascontiguousarray(array).data)
        file.flush()
        os.fsync(file.fileno())


def checksums(arrays: Arrays) -> npt.NDArray[np.int64]:
    """This rank's row of a table: for each array in the order of their names, its length and its CRC-32."""
    return np.array([[(len(arrays[name]), zlib.crc32(np.ascontiguousarray(arrays[name]))) for name in sorted(arrays)]])


def first_mismatch(comm: Comm, heavy: "h5py.File", table: npt.NDArray[np.int64], names: list[str]) -> str | None:
    """A dataset that does not fit the writers' checksums. Each rank checks its share of their parts."""
    ends = np.cumsum(table[:, :, 0], axis=0)
    for writer, column in list(np.ndindex(ends.shape))[comm.rank :: comm.size]:
        dataset, (rows, expected), found = heavy[sorted(names)[column]], table[writer, column], 0
        first = ends[writer, column] - rows
        for part in chunks(rows):
            found = zlib.crc32(dataset[first + part.start : first + part.stop], found)
        if found != expected or len(dataset) != ends[-1, column]:
            return sorted(names)[column]
    return None


def _lay_out(path: Path, shapes: Shapes) -> dict[str, int]:
    import h5py

    sketch, places = _Sketch(), {}
    with h5py.File(sketch, "w") as heavy:
        for name, (shape, dtype) in shapes.items():
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            places[name] = heavy.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never").id.get_offset()
    with writing(path), partial_path(path).open("wb") as file:
        for position, data in sketch.parts:
            file.seek(position)
            file.write(data)
        file.truncate(sketch.seek(0, os.SEEK_END))
    return places


def read_share(comm: Comm, dataset: Any) -> npt.NDArray[Any]:
    """This rank's equal share of the rows of an h5py dataset."""
    rows = len(dataset)
    return dataset[rows * comm.rank // comm.size : rows * (comm.rank + 1) // comm.size]


def read_shapes(path: Path) -> Shapes:
    with open_hdf5(path) as heavy:
        return {name: (dataset.shape, dataset.dtype.str) for name, dataset in heavy.items()}
