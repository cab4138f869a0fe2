"""Choose the field of a file that holds the tags."""

import numpy as np

from ..._base.errors import InputError, suggest
from ..._base.parallel import warn_here
from .raw import Block

_WELL_KNOWN = ("gmsh:physical", "medit:ref", "cellentityids", "material", "materialids", "mat_id", "attribute")
_BOOKKEEPING = ("gmsh:geometrical", "vtkghosttype", "vtkoriginalcellids", "vtkprocessid", "vtkblockcolors")
_FEW = 8
"""So few cells may well have a tag each. A field that tells more cells apart only numbers them."""


def apply_tags(blocks: list[Block], chosen: str | None, is_required: bool, place: str) -> None:
    """Turn one field into groups, for blocks of one dimension. Unless `is_required`, `chosen` may be absent."""
    parts: dict[str, list[np.ndarray]] = {}
    for block in blocks:
        for name, values in block.fields.items():
            parts.setdefault(name, []).append(values)
    fields = {name: np.concatenate(each) for name, each in parts.items()}
    usable = [name for name, values in fields.items() if _are_whole(values)]
    exact = [name for name in usable if name == chosen]
    matches = exact or [name for name in usable if chosen and name.casefold() == chosen.casefold()]
    if chosen and is_required and not matches:
        raise InputError(
            f"{place}: it has no cell field {chosen!r} of whole numbers for tags. {suggest(chosen, usable)}"
        )
    candidates = matches[:1] or _candidates({name: fields[name] for name in usable})
    if len(candidates) > 1:
        warn_here(
            f"{place}: several fields could hold the tags of its {'cells' if is_required else 'facets'}: "
            f"{', '.join(map(repr, candidates))}. The first was taken; mesh.tags chooses another."
        )
    for block in blocks:
        if candidates and candidates[0] in block.fields:
            block.add_tags(block.fields[candidates[0]].ravel().astype(np.int64))


def _are_whole(values: np.ndarray) -> bool:
    return values.size == len(values) and bool(((np.abs(values) < 2**53) & (values == np.rint(values))).all())


def _candidates(fields: dict[str, np.ndarray]) -> list[str]:
    """From the likeliest on: well-known names, then integers, then whole numbers that are stored as floats."""
    known = [name for wanted in _WELL_KNOWN for name in fields if name.casefold() == wanted]
    others = [name for name in fields if name.casefold() not in _WELL_KNOWN + _BOOKKEEPING]
    numberings = [name for name in others if len(np.unique(fields[name])) == len(fields[name])]
    if len(numberings) == len(others) and not known:
        return [name for name in others if len(fields[name]) <= _FEW]
    return known + sorted(
        (name for name in others if name not in numberings), key=lambda name: fields[name].dtype.kind == "f"
    )
