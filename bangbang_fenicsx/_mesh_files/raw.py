"""A mesh as a file holds it, before any cleaning."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Ints

KINDS = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
"""The dimension and the number of corners of each usable element. Its corners are its first nodes."""


@dataclass
class Block:
    kind: str
    nodes: Ints
    groups: dict[str | int, Ints] = field(default_factory=dict)
    """The rows in each tag."""

    def add_tags(self, values: Ints) -> None:
        """Add a group for each number in an array that has one for each row."""
        order = np.argsort(values, kind="stable")
        numbers, starts = np.unique(values[order], return_index=True)
        for number, rows in zip(numbers, np.split(order, starts[1:]), strict=False):
            self.groups[int(number)] = rows


@dataclass
class RawMesh:
    points: Floats
    blocks: list[Block]
