"""Which cells, facets or faces of the initial mesh a `where` picks. All methods are collective."""

import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Bools
from ..._base.errors import InputError, suggest
from ..._base.parallel import total, warn
from ..._data.formulas import syntax
from ..._data.formulas.translation import Formulas
from ..._mesh.axis import on_axis
from ..._mesh.groups import find_tag
from ..._mesh.labelled import Name, Tags
from ..._mesh.patch import Patch
from .conditions import Condition

Where = str | int | Callable[[Any], Any] | Sequence[str | int]
""""all", a tag's name or number, a list of tags, or a condition as a formula or a function of x."""

FACES = ("back", "front")
"""Of a plate."""
_CELL_RIM, FACET_RIM = 1e-3, 0.05
"""A condition may cut so near to a vertex unremarked. "y > 0.999" is meant to pick the top, and grazes the sides."""
_OF_A_CONDITION = re.compile(r"[<>=≤≥≠(]|\b(and|or|not)\s", re.IGNORECASE)


class _Default(str):
    """An "all" that the user did not write, and so cannot have meant as a tag."""


EVERYWHERE: str = _Default("all")


class OnlyTheAxis(InputError):
    """A `where` picks nothing else."""


class Selector:
    """Picks among a mesh's owned cells. On a plate, the name of either face stands for all of them."""

    noun, _rim = "cell", _CELL_RIM

    def __init__(self, patch: Patch, formulas: Formulas, is_plate: bool) -> None:
        self._patch, self._formulas, self._labels, self._mesh = patch, formulas, patch.labels, patch.mesh
        self._faces = FACES if is_plate else ()
        self.eligible, self.axis = np.ones(len(patch), bool), on_axis(patch)

    @property
    def _tags(self) -> Tags:
        return self._mesh.facet_tags if self._patch.on_facets else self._mesh.cell_tags

    def __call__(self, where: Where, key: str) -> Bools:
        """A mask over the simplices, of which some rank picks at least one."""
        return self.checked(self.pick(where, key), where, key)

    def pick(self, where: Where, key: str) -> Bools:
        """The same, which may be empty."""
        picked = np.zeros(len(self._labels), bool)
        for part in where if isinstance(where, list | tuple) else [where]:
            picked |= self._pick(part, key)
        return picked

    def checked(self, picked: Bools, where: Where, key: str) -> Bools:
        if not total(self._mesh.comm, picked):
            raise InputError(
                f"{key}: the region is empty; {where!r:.80} picks no {self.noun}. A condition is tested at the "
                "midpoints of the initial mesh, so check its coordinates or start from a finer mesh."
            )
        if not total(self._mesh.comm, picked & ~self.axis):
            raise OnlyTheAxis(f"{key}: {where!r:.80} is the axis, which has no area and needs no condition. Remove it.")
        return picked & ~self.axis

    def _pick(self, where: Any, key: str) -> Bools:
        if callable(where):
            return self._by_condition(where, key)
        if isinstance(where, bool) or not isinstance(where, str | numbers.Integral):
            raise InputError(f'{key}: give "all", a tag, a list of tags, or a condition such as "x < 0.5".')
        text = str(where).strip()
        name = text if isinstance(where, str) else int(where)
        if text != "all" and (picked := self._by_tag(name, key)) is not None:
            return picked
        if text.casefold() == "all":
            if where is not EVERYWHERE:
                self._warn_of_a_group_named_all(key)
            return self.eligible
        if _OF_A_CONDITION.search(text) or (syntax.is_name(text) and self._formulas.defines(text)):
            return self._by_condition(text, key)
        raise self._unknown(text, key)

    def _by_tag(self, name: Name, key: str) -> Bools | None:
        """What a tag picks on its own, if it can."""
        return self._members(name)

    def _members(self, name: Name) -> Bools | None:
        """Where a tag's name holds, in a condition."""
        if (labels := find_tag(self._tags, name)) is not None:
            return np.isin(self._labels, list(labels))
        return np.full(len(self._labels), self._is_on(face)) if (face := str(name).casefold()) in self._faces else None

    def _is_on(self, face: str) -> bool:
        return True

    def _warn_of_a_group_named_all(self, key: str) -> None:
        labels = find_tag(self._tags, "all")
        if labels and total(self._mesh.comm, ~np.isin(self._labels[self.eligible], list(labels))):
            warn(
                self._mesh.comm,
                f'{key}: "all" means every {self.noun}, and not the smaller group of that name. For the group, '
                'write "All".',
            )

    def _unknown(self, text: str, key: str) -> InputError:
        mesh, names = self._mesh, [*self._tags, *self._faces]
        if any(find_tag(tags, text) is not None for tags in (mesh.cell_tags, mesh.facet_tags, mesh.point_tags)):
            return InputError(
                f"{key}: the tag {text!r} marks no {self.noun}s, but entities of another dimension. "
                f"{suggest('', names)}"
            )
        cure = (
            suggest(text, names) if names else f'The mesh has no {self.noun} tags; use a condition such as "x < 0.5".'
        )
        return InputError(f"{key}: unknown tag {text!r:.80}. {cure}")

    def _condition(self, where: Any, key: str, among: Bools) -> Condition:
        def members(name: str) -> Bools | None:
            return None if (mask := self._members(name)) is None else mask[among]

        names = [each for each in (*self._mesh.cell_tags, *self._tags, *self._faces) if isinstance(each, str)]
        return Condition(where, key, self._patch[among], self._formulas, members, names)

    def _by_condition(self, where: Any, key: str) -> Bools:
        condition, picked = self._condition(where, key, self.eligible), self.eligible.copy()
        picked[self.eligible], is_cut, _ = condition.test(self._rim)
        self._warn_of_cuts(int(total(self._mesh.comm, is_cut)) or condition.count_narrow(self._rim), key)
        return picked

    def _warn_of_cuts(self, count: int, key: str) -> None:
        if count:
            warn(
                self._mesh.comm,
                f"{key}: the condition cuts through {count} {self.noun}(s) of the initial mesh. Each goes whole to "
                "the side of its midpoint, and refinement does not correct that; fit the mesh to the region.",
            )


class FaceSelector(Selector):
    """Picks among the cells of a plate, for one of its faces."""

    _rim = FACET_RIM

    def __init__(self, patch: Patch, formulas: Formulas, face: str) -> None:
        super().__init__(patch, formulas, is_plate=True)
        self._face = face

    def _is_on(self, face: str) -> bool:
        return face == self._face

    def _members(self, name: Name) -> Bools | None:
        is_an_edge = find_tag(self._mesh.facet_tags, name) is not None
        return np.zeros(len(self._labels), bool) if is_an_edge else super()._members(name)
