"""Fluent's profiles: ((name kind count) (x 0 1 ...) (temperature 300 310 ...)), with a list for each column."""

import re
from pathlib import Path

import numpy as np

from ..._base.errors import InputError
from .table import Table

_HEAD = re.compile(r"\(\s*\(\s*([^\s()]+)\s+(?:([a-z]+)\s+)?(\d+)(?:\s+(\d+))?\s*\)")


def is_profile(text: str) -> bool:
    return bool(_HEAD.match(text.lstrip()))


def parse_profile(text: str, path: Path, wanted: str | None) -> Table:
    heads = list(_HEAD.finditer(text))
    ends = [*(head.start() for head in heads[1:]), len(text)]
    chosen = [(head, end) for head, end in zip(heads, ends, strict=True) if wanted in (None, head[1])]
    if len(chosen) != 1:
        names = ", ".join(repr(head[1]) for head in heads)
        raise InputError(f"{path}: it holds the profiles {names}. Name one of them with `sheet`.")
    ((head, end),) = chosen
    if head[2] not in (None, "point", "line", "mesh"):
        raise InputError(f"{path}: its profile is of the kind {head[2]!r}. Export one of points, with x, y and z.")
    count = int(head[3]) * (int(head[4] or 1) if head[2] == "mesh" else 1)
    lists = [words for body in re.findall(r"\(([^()]*)\)", text[head.end() : end]) if (words := body.split())]
    try:
        values = np.array([words[1:] for words in lists], float).T
    except ValueError:
        values = np.empty((0, 0))
    if not count or values.shape != (count, len(lists)) or text.count("(") != text.count(")") or np.isinf(values).any():
        raise InputError(f"{path}: each of its lists must hold {count} numbers, and end with ). Export it again.")
    titles, first = ([words[place] for words in lists] for place in (0, 1))
    return Table(path, titles, first, [*range(len(lists))], np.arange(1, count + 1), lambda columns: values[:, columns])
