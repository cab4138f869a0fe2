"""Sets of nodes as tags of the facets among them."""

from collections.abc import Mapping

import numpy as np

from ..._base.arrays import Ints
from ..labelled import Name
from ..solids import FACES
from .raw import Block


def facets_among(blocks: list[Block], node_sets: Mapping[Name, Ints]) -> list[Block]:
    """The cells' facets whose corners all lie in a set."""
    result, dim = [], max((block.dim for block in blocks), default=0)
    for block in (each for each in blocks if each.dim == dim and node_sets):
        for corners in FACES.get(block.kind, []):
            nodes = block.nodes[:, corners]
            groups = {name: np.flatnonzero(np.isin(nodes, each).all(axis=1)) for name, each in node_sets.items()}
            result.append(block.faces(corners, groups))
    return result
