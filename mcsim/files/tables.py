"""Finding a table's header and columns, wherever and however they were typed."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mcsim.files.grids import Grid, Value, read_grids
from mcsim.inputs.errors import InputError, shown, warn

UNITS = {
    **dict.fromkeys(("%", "pct", "percent", "per cent", "points", "pts"), "%"),
    **dict.fromkeys(("bp", "bps", "basis points"), "bp"),
    **dict.fromkeys(("fraction", "decimal"), "fraction"),
    **dict.fromkeys(("years", "yrs"), "Y"),
    "months": "M",
    "days": "D",
}
_BLANKS = {"", "-", "--", "\u2013", "\u2014", "n/a", "na", "#n/a", "nan", "null", "none", "n.a."}

Aliases = Mapping[str, Sequence[str]]
"""For each column, its other headings in order of preference."""


class Cell(NamedTuple):
    value: Value
    row: int
    column: int
    heading: str
    unit: str | None  # the heading's

    @property
    def blank(self) -> bool:
        return isinstance(self.value, str) and self.value.lower() in _BLANKS

    @property
    def text(self) -> str:
        return self.value if isinstance(self.value, str) else f"{self.value:.15g}"

    def error(self, problem: str) -> InputError:
        high, low = divmod(self.column, 26)
        letters = chr(64 + high) * (high > 0) + chr(65 + low)
        return InputError(
            f"cell {letters}{self.row} (row {self.row}, column {shown(self.heading)}): {problem}"
        )


@contextmanager
def blaming(cell: Callable[[tuple[str | int, ...]], Cell | None]) -> Iterator[None]:
    """Place an InputError in the cell that its key came from."""
    try:
        yield
    except InputError as error:
        source = cell(error._key)
        raise source.error(error._problem) if source else error from None


@dataclass(frozen=True)
class Table:
    columns: dict[str, list[Cell]]
    delimiter: str

    def require(self, *names: str) -> list[Cell]:
        """The column of one of `names`, of which there must be exactly one."""
        found = [name for name in names if name in self.columns]
        if len(found) != 1:
            problem = f"keep only one of the columns {' and '.join(found)}"
            raise InputError(problem if found else f"there is no column {' or '.join(names)}; add it")
        return self.columns[found[0]]


def words_of(text: str) -> str:
    return " ".join(
        re.findall(r"[^\W_]+(?:\.\d+\w*)?|%", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower())
    )


def _heading(text: str) -> tuple[str, str | None]:
    """Its words without spaces, and any unit after them."""
    words = re.sub(r" (p a|pa|per annum)$", "", words_of(text))
    for unit in UNITS:
        name = re.sub(rf"( in)? {unit}$", "", words)
        if name != words and not (UNITS[unit] in "YMD" and name[-1].isdigit()):
            return name.replace(" ", ""), UNITS[unit]
    return words.replace(" ", ""), None


def _cleaned(value: Value) -> Value:
    if not isinstance(value, str):
        return value
    visible = "".join(letter for letter in value if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def read_table(path: Path, aliases: Aliases, other: Callable[[str], str | None] = lambda _: None) -> Table:
    """`other` gives the column for a heading that `aliases` cannot list, such as a tenor."""
    known = {
        alias.replace(" ", "").replace("_", ""): (name, rank)
        for name, others in aliases.items()
        for rank, alias in enumerate([name, *others])
    }

    def column_of(heading: Value) -> tuple[str, int] | None:
        name = _heading(str(heading))[0]
        return known.get(name) or (((found := other(name)) and (found, 0)) or None)

    def header_of(grid: Grid) -> tuple[int, int]:
        """How many columns the best of the first rows names, and which row that is."""
        scores = [len({found[0] for cell in row if (found := column_of(cell))}) for row in grid.rows[:50]]
        return max(scores, default=0), scores.index(max(scores)) if scores else 0

    headers = sorted(((*header_of(grid), grid) for grid in read_grids(path)), key=lambda each: -each[0])
    if not headers or headers[0][0] < 2:
        best = headers[0][2].rows[headers[0][1]] if headers and headers[0][0] else []
        unknown = [shown(cell) for cell in best if cell != "" and not column_of(cell)]
        problem = (
            f"the heading {unknown[0]} is unknown; use"
            if unknown
            else "there is no header; put a row above the table with"
        )
        raise InputError(f"{problem} the columns: {', '.join(aliases)}")
    (score, first, grid), *others = headers
    if grid.sheet and others and others[0][0] == score:
        raise InputError(
            f"sheets {shown(grid.sheet)} and {shown(others[0][2].sheet)} both hold such a table; keep one"
        )

    headings = [str(_cleaned(cell)) for cell in grid.rows[first]]
    rows = _body(grid, first, headings)
    columns: dict[str, list[Cell]] = {}
    for place in sorted(range(len(headings)), key=lambda place: (column_of(headings[place]) or ("", 0))[1]):
        heading = headings[place]
        cells = [
            Cell(row[place], number, place, heading, _heading(heading)[1]) for number, row in rows.items()
        ]
        column = column_of(heading)
        if column and column[0] not in columns:
            columns[column[0]] = cells
        elif not all(cell.blank for cell in cells):
            name = _heading(heading)[0]
            if column and column == column_of(columns[column[0]][0].heading):
                raise InputError(f"there are two columns for {column[0]}; keep one")
            if not column and (near := difflib.get_close_matches(name, known, 1, 0.8)):
                raise InputError(f'unknown column {shown(heading)}; did you mean "{known[near[0]][0]}"?')
            warn(
                f"the column {shown(heading) if heading else f'with no heading, number {place + 1},'} is "
                "not used"
            )
    return Table(columns, grid.delimiter)


def _body(grid: Grid, first: int, headings: Sequence[str]) -> dict[int, list[Value]]:
    """The rows of data by number, each as long as the header."""
    rows: dict[int, list[Value]] = {}
    for number, raw in enumerate(grid.rows[first + 1 :], start=first + 2):
        row = [_cleaned(cell) for cell in raw]
        filled = [cell for cell in row if cell != ""]
        if not filled or row == list(headings) or str(row[0]).startswith("# "):
            continue
        if len(filled) == 1 and rows and number - 1 not in rows and " " in str(filled[0]):
            warn(f"row {number}, {shown(filled[0])}, is taken to be a note")
            continue
        rows[number] = row
    if not rows:
        raise InputError("there is nothing under the header; add the rows")
    shortest = max(min(map(len, rows.values())), len(headings))
    for number, row in rows.items():
        if any(cell != "" for cell in row[len(headings) :]) or (
            grid.delimiter == "," and len(row) > shortest
        ):
            raise InputError(
                f"row {number} has {len(row)} cells under {len(headings)} headings; "
                "put quotes around any value with a comma in it, or add the missing heading"
            )
        row += [""] * (len(headings) - len(row))
    return rows
