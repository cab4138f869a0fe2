"""The house of docs/architecture.md: each folder imports only from those below it."""

import ast
import re

from support import ROOT

PACKAGE = ROOT / "bangbang_fenicsx"
LAYERS = (
    "_base _cutting _mesh _data _linalg _fem _problem _forward _optimise _time _adapt _layout _output _api _cli".split()
)


def imported_layers(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == len(file.relative_to(PACKAGE).parts):
            yield from [node.module.split(".")[0]] if node.module else (each.name for each in node.names)


def test_imports_go_one_way():
    upwards = [
        (str(file.relative_to(PACKAGE)), used)
        for rank, layer in enumerate(LAYERS)
        for file in (PACKAGE / layer).rglob("*.py")
        for used in imported_layers(file)
        if used not in LAYERS[: rank + 1]
    ]
    assert upwards == []


def test_the_top_level_holds_only_the_layers():
    entries = {each.name for each in PACKAGE.iterdir() if not each.name.startswith("__")}
    assert entries == {*LAYERS, "examples", "py.typed"}


def test_the_picture_shows_the_layers_in_their_order():
    (picture,) = re.findall(r"(?ms)^```text\n(.*?)^```", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert re.findall(r"(?m)^│ (_\w+)", picture) == LAYERS[::-1]
