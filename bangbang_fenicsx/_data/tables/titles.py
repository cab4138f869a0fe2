"""What the titles of columns mean."""

import re
from collections.abc import Callable, Sequence

_PLACE = r"(coord(inate)?s?|koordinate|loc(ation)?|pos(ition)?|points?|centroid)"
_LENGTH = r"([ _-](in )?([mcµu]?m|in(ch)?))?"
_BOOKKEEPING = re.compile(r"|#|(node|cell|element|point|sensor|row)[ _-]?(number|no\.?|id)?|id|n[or]\.?|index|name")
_TIME = re.compile(r"t|[Tt]ime|TIME|[Zz]eit")
_READING = re.compile(r"t|temp.*|value|reading|wert|messwert")
_UNIT = re.compile(r"[\[(].*[\])]|[mcµu]?m|in|K|°?[CF]|deg ?[CF]|s|-|")


def short(title: str) -> str:
    """Without its unit, and what follows that."""
    return re.sub(r"\s*[\[(/@].*", "", title).strip()


def matching(wanted: str, titles: Sequence[str]) -> list[int]:
    """Letter case and units matter only where they tell two titles apart."""

    def plain(text: str) -> str:
        return "".join(text.split())

    def folded(text: str) -> str:
        return plain(text).casefold()

    attempts: list[tuple[str, Callable[[str], str]]] = [
        (plain(wanted), plain),
        (wanted.strip(), short),
        (folded(wanted), folded),
        (wanted if "@" in wanted else folded(short(wanted)), lambda title: folded(short(title))),
    ]
    found = ([column for column, title in enumerate(titles) if spell(title) == text] for text, spell in attempts)
    return next(filter(None, found), [])


def components(name: str, titles: Sequence[str]) -> list[int]:
    """Of a vector: U:0 and so on for ParaView, and U_x for OpenFOAM."""
    pattern = re.compile(re.escape(name) + r"[:_]([012xyz])", re.IGNORECASE)
    found = [(match[1], column) for column, title in enumerate(titles) if (match := pattern.fullmatch(short(title)))]
    return [column for _, column in sorted(found)]


def axes(titles: Sequence[str]) -> dict[int, list[int]]:
    """The columns that are titled as each coordinate. A plain x goes before one such as X Location."""
    names = [short(re.sub(r"\[([XYZ])\]", r" \1", title)).casefold() for title in titles]
    result = {}
    for axis, letter in enumerate("xyz"):
        pattern = rf"({letter}([ _.-]?{_PLACE})?|{_PLACE}[ _.:-]?{letter}|points[:_]{axis}){_LENGTH}"
        named = [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]
        if named:
            result[axis] = [column for column in named if names[column] == letter] or named
    if "r" in names and set(result) == {2}:  # the section of a round body
        return {0: [column for column, name in enumerate(names) if name == "r"], 1: result[2]}
    return result


def is_bookkeeping(title: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(short(title).casefold()) or _TIME.fullmatch(short(title)))


def is_reading(title: str) -> bool:
    return bool(_READING.fullmatch(short(title).casefold()))


def are_units(cells: Sequence[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells))


def parted_by_spaces(line: str, width: int) -> list[str]:
    """A title may hold spaces itself, as in T (degC) @ t=600. The count tells which parting is meant."""
    words: list[str] = []
    for word in re.findall(r'"[^"]*"|(?:\([^)]*\)|\[[^\]]*\]|\S)+', line):
        if words and (word[0] in "([@/" or words[-1][-1] in "@/" or ("@" in words[-1] and "=" in word)):
            words[-1] += f" {word}"
        else:
            words.append(word.strip('"') or word)
    if len(wide := re.split(r"\s{2,}|\t", line.strip())) == width != len(words):
        return wide
    if len(words) > width > 1 and len(axes(words[: width - 1])) == len(axes(words)) == width - 1:
        return [*words[: width - 1], " ".join(words[width - 1 :])]
    return words
