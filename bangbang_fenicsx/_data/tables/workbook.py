"""Excel's workbooks, read by openpyxl."""

import csv
import io
import warnings
import zipfile
from pathlib import Path

from ..._base.errors import InputError
from .table import Table
from .text import parse_text

MOST_BYTES = 300_000_000
"""Unpacked. That holds about a million rows, which is all that a sheet can."""


def read_workbook(path: Path, sheet: str | None) -> Table:
    """The values that Excel last showed, of the only sheet with numbers or of the named one."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(each.file_size for each in archive.infolist())
        if size > MOST_BYTES:
            raise InputError(
                f"{path}: it unpacks to {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:.0f} MB. Save its "
                "sheet as CSV."
            )
        texts = _texts(path, sheet)
    except InputError:
        raise
    except Exception as error:  # parsers fail in every way on a damaged file
        raise InputError(f"{path}: this is no .xlsx workbook, or a damaged one. Save its sheet as CSV.") from error
    if len(texts) > 1:
        raise InputError(f"{path}: several sheets hold numbers: {', '.join(map(repr, texts))}. Name one with `sheet`.")
    return parse_text("".join(texts.values()), path)


def _texts(path: Path, wanted: str | None) -> dict[str, str]:
    """Each sheet with numbers as lines of cells between tabs."""
    import openpyxl

    result = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        if not (chosen := [each for each in sheets if wanted in (None, each.title)]):
            raise InputError(
                f"{path}: it has no sheet {wanted!r}, but {', '.join(repr(each.title) for each in sheets)}."
            )
        for sheet in chosen:
            sheet.reset_dimensions()  # some programs state them wrongly
            writer, has_numbers = csv.writer(text := io.StringIO(), delimiter="\t"), False
            for row in sheet.iter_rows(values_only=True):
                has_numbers = has_numbers or sum(isinstance(cell, int | float) for cell in row) > 1
                writer.writerow(" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row)
            if has_numbers or len(chosen) == 1:
                result[sheet.title] = text.getvalue()
    return result
