"""history.csv and summary.json."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._adapt.history import COLUMNS, Row
from ..._base.errors import InputError
from .atomic import write_file

FORMAT_VERSION = 3
HISTORY = "history.csv"
SUMMARY = "summary.json"
_TYPES = {"level": int, "cells": int, "ndofs": int, "iterations": int, "solver": str}


def check_version(record: Mapping[str, Any], path: Path) -> None:
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bangbang-fenicsx."
        )


def write_records(folder: Path, history: Sequence[Row], summary: Mapping[str, Any]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(map(dict, history))
    write_file(folder / HISTORY, text.getvalue())
    write_file(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_records(folder: Path) -> tuple[list[Row], dict[str, Any]]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        check_version(summary, folder / SUMMARY)
        with (folder / HISTORY).open(encoding="utf-8", newline="") as file:
            rows: list[dict[str, Any]] = [
                {name: _TYPES.get(name, float)(row[name]) if row[name] else None for name in COLUMNS if name in row}
                for row in csv.DictReader(file)
            ]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: it holds no readable {SUMMARY} and {HISTORY} ({error!s:.100}). Name the folder that a run "
            "wrote."
        ) from error
    return [Row(**row) for row in rows], summary
