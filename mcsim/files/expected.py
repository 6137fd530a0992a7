"""Tables of a user's own figures."""

import os
import re
from pathlib import Path

from mcsim.files.numbers import Numbers, as_fractions
from mcsim.files.tables import blaming, read_table, words_of
from mcsim.inputs.errors import about_file, shown
from mcsim.payoffs.contract import EXPECTED, read_expected

_COLUMNS = {"id": ("trade", "trade id"), "measure": (), "value": ("expected", "figure")}
_MEASURES = {measure.replace("_", ""): measure for measure in EXPECTED}


def _measure(heading: str) -> str | None:
    """One in money may be followed by its currency."""
    in_money = re.fullmatch(r"(pv|riskypv|\w+amount|\w+adjustment)(eur|usd|gbp|jpy|chf)", heading)
    return _MEASURES.get(in_money[1] if in_money else heading)


def load_expected(path: str | os.PathLike[str], /) -> dict[str, dict[str, float]]:
    """Read figures by trade id and measure: a row for each figure, or a column for each measure."""
    with about_file(path):
        table = read_table(Path(path), _COLUMNS, _measure)
        ids, wide = table.require("id"), [name for name in table.columns if name in EXPECTED]
        entries = [
            (name, measure, cell)
            for measure in wide
            for name, cell in zip(ids, table.columns[measure], strict=True)
        ]
        if not wide or table.columns.keys() & {"measure", "value"}:
            measures = (
                cell.text if cell.text.startswith("trigger_") else words_of(cell.text).replace(" ", "_")
                for cell in table.require("measure")
            )
            entries += zip(ids, measures, table.require("value"), strict=True)
        numbers, figures = Numbers(table, ["value", *wide]), {}
        for name, measure, cell in entries:
            if cell.blank and measure in wide:
                continue
            if cell.blank or not name.text or not measure:
                raise (cell if name.text else name).error(
                    "this row lacks its id, measure or value; fill it in, or remove the row"
                )
            if (name.text, measure) in figures:
                raise cell.error(f"{shown(name.text)} already has a figure for {measure}; keep one")
            value = numbers.read([cell], as_fractions)[cell]
            with blaming(lambda _: cell):  # noqa: B023
                figures[name.text, measure] = read_expected(measure, value)
        if not figures:
            raise ids[0].error("no row has a figure; add one")
    return {name: {m: value for (own, m), value in figures.items() if own == name} for name, _ in figures}
