"""The cells of a table, from a CSV file in any dialect and encoding or from a workbook."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mcsim.inputs.disk import decoded, read_bytes
from mcsim.inputs.errors import InputError, shown, warn
from mcsim.inputs.limits import MAX_FILE_BYTES, MAX_NAMES

_MOST_ROWS, _MOST_COLUMNS = 2 * MAX_NAMES, 200
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]

Value = str | float
"""Only a workbook has floats. Its dates and percentages become text that cannot be misread."""


class Grid(NamedTuple):
    rows: list[list[Value]]
    delimiter: str = ""
    sheet: str = ""


def read_grids(path: Path) -> list[Grid]:
    """Every sheet of a workbook, or a text file split by each delimiter in turn."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted workbook; save it as .xlsx with no password, or as CSV")
    text = decoded(data, otherwise=_code_page)
    try:
        return [Grid(list(map(list, _split(text, delimiter))), delimiter) for delimiter in ",;\t|"]
    except csv.Error as error:
        raise InputError(f"not valid CSV ({error}); close any quote that is left open") from None


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _code_page(data: bytes) -> str:
    """Nothing in such a file says which it is, but only names can depend on it."""
    page = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):  # no western text has these
        from charset_normalizer import from_bytes

        guess = from_bytes(data, cp_isolation=_CODE_PAGES).best()
        page = guess.encoding if guess else page
    if word := re.search(r"\w*[^\W\x00-\x7f]\w*", data.decode(page, "replace")):
        warn(f"this is not UTF-8, and was read as {page}; if {shown(word[0])} is misspelt, save it as UTF-8")
    return page


def _sheets(data: bytes) -> list[Grid]:
    # Not calamine: it does not say that a cell shows 0.4 as 40%, which matters under a header in per cent.
    import openpyxl

    try:
        if sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 16 * MAX_FILE_BYTES:
            raise InputError("this workbook is too large; copy the table into one of its own")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            return [
                Grid(_rows(*pair), sheet=pair[0].title)
                for pair in zip(values, formulas, strict=True)
                if pair[0].sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its ZIP and XML readers raise
        raise InputError("this is not a readable .xlsx workbook; save it again as .xlsx, or as CSV") from None


def _rows(values: Any, formulas: Any) -> list[list[Value]]:
    rows: list[list[Value]] = []
    for sheet in values, formulas:
        sheet.reset_dimensions()  # some programs write wrong ones
    for cells, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        row = [_value(cell, source) for cell, source in zip(cells[:_MOST_COLUMNS], sources, strict=False)]
        if len(rows) < _MOST_ROWS:
            rows.append(row)
        elif any(value != "" for value in row):
            raise InputError(f"sheet {shown(values.title)} has over {_MOST_ROWS:,} rows; keep only the table")
    return rows


def _value(cell: Any, source: Any) -> Value:
    value = cell.value
    if value is None:
        return "#formula never calculated" if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{value!r}e2%" if "e" not in repr(value) else f"{100 * value!r}%"
    if unit := re.search(r"bp|%", cell.number_format.replace("\\", ""), re.IGNORECASE):
        return f"{value!r}{unit[0]}"
    return float(value)
