"""Turn groups of entities, which may overlap, into one label for each entity."""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Bools, Ints
from .._base.parallel import Comm
from .labelled import Name


def label_by_membership[Key](
    comm: Comm, count: int, groups: Mapping[Key, Ints | Bools]
) -> tuple[Ints, dict[Key, frozenset[int]]]:
    """Give entities the same label if they are in the same groups, and 0 if they are in none.

    Returns the labels, and those of each group. Collective: all ranks name the same groups in one order.
    """
    local = np.zeros(count, np.int32)
    memberships: list[tuple[int, ...]] = [()]
    for number, members in enumerate(groups.values()):
        before, inverse = np.unique(local[members], return_inverse=True)
        local[members] = len(memberships) + inverse
        memberships += [(*memberships[label], number) for label in before]
    used = [memberships[label] for label in np.unique(local)]
    known = {each: label for label, each in enumerate(sorted({()}.union(*comm.allgather(used))))}
    labels = np.array([known.get(each, 0) for each in memberships], np.int32)[local]
    of_group: list[set[int]] = [set() for _ in groups]
    for each, label in known.items():
        for number in each:
            of_group[number].add(label)
    return labels, {key: frozenset(found) for key, found in zip(groups, of_group, strict=True)}


def find_tag[T](tags: Mapping[Name, T], wanted: Name) -> T | None:
    """A tag by its number or name. Quotes and letter case matter only where they tell two tags apart."""
    for spelling in (repr, str, lambda tag: str(tag).casefold()):
        matches = [labels for key, labels in tags.items() if spelling(key) == spelling(wanted)]
        if matches:
            return matches[0] if len(matches) == 1 else None
    return None
