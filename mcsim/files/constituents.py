"""Files of a pool's names, with their spreads, recoveries, weights and sectors."""

import os
import re
from pathlib import Path
from typing import Any

from mcsim.files.numbers import Bare, Numbers, as_recoveries, as_spreads
from mcsim.files.tables import Cell, blaming, read_table
from mcsim.inputs.errors import InputError, Key, about_file
from mcsim.inputs.times import tenor_of
from mcsim.market.pool import Pool

_COLUMNS = {
    "name": (
        "reference entity",
        "entity",
        "issuer",
        "company",
        "short name",
        "ticker",
        "red",
        "red code",
        "id",
    ),
    "recovery": ("recovery rate", "rr"),
    "weight": ("weights", "notional"),
    "sector": ("industry",),
}
_KEYS = {"name": "names", "recovery": "recovery", "weight": "weights", "sector": "sectors"}


_SIDES = {"bid": "bid", "ask": "ask", "offer": "ask"}
_FOOTERS = "total", "totals", "sum", "average", "mean", "median"


def _tenor(heading: str) -> str | None:
    """With any side, as in "5Y bid"."""
    side = next((f" {side}" for word, side in _SIDES.items() if word in heading), "")
    tenor = tenor_of(re.sub(r"par|cds|spreads?|mid|bid|ask|offer", "", heading))
    whole_years = tenor and tenor.months and tenor.months % 12 == 0
    return tenor and f"{f'{tenor.months // 12}Y' if whole_years else tenor}{side}"


def _mids(columns: dict[str, list[Cell]], spreads: dict[Cell, float], row: int) -> dict[str, float]:
    mids = {}
    for tenor in dict.fromkeys(name.split()[0] for name in columns):
        cells = [
            columns[name][row] if name in columns else None
            for name in (tenor, f"{tenor} bid", f"{tenor} ask")
        ]
        mid, bid, ask = (spreads.get(cell) if cell else None for cell in cells)
        if bid is not None and ask is not None and bid <= ask:
            mids[tenor] = round((bid + ask) / 2, 14) if mid is None else mid
        elif bid is not None or ask is not None:
            blamed = next(cell for cell in cells[:0:-1] if cell)
            raise blamed.error("a bid needs an ask at or above it; give both, or a mid alone")
        elif mid is not None:
            mids[tenor] = mid
    return mids


def load_pool(path: str | os.PathLike[str], /, **keys: Any) -> Pool:
    """Read a constituent file, as CSV or .xlsx. `keys` are any of Pool's that the file does not give."""
    with about_file(path):
        table = read_table(Path(path), _COLUMNS, _tenor)
        names = table.require("name")
        for cell in (cell for cell in names if cell.text.lower().rstrip(":") in _FOOTERS):
            raise cell.error("this row sums up the others, and would count as a name; remove it")
        columns = {_KEYS[name]: cells for name, cells in table.columns.items() if name in _KEYS}
        columns = {
            key: cells for key, cells in columns.items() if key == "names" or not all(c.blank for c in cells)
        }
        tenors = {name: cells for name, cells in table.columns.items() if name not in _KEYS}
        for cell in (
            cell
            for key, cells in columns.items()
            for cell in cells
            if cell.blank and (key in ("recovery", "weights") or not cell.text)
        ):
            raise cell.error("this is empty; fill it in, or remove the row")
        if "recovery" not in columns and "recovery" not in keys:
            raise InputError("there is no column recovery; add it, or give pool.recovery for all names")

        numbers = Numbers(table, ["recovery", "weight", *tenors])
        fields: dict[str, Any] = {key: [cell.text for cell in cells] for key, cells in columns.items()}
        if "recovery" in columns:
            recoveries = list(numbers.read(columns["recovery"], as_recoveries).values())
            fields["recovery"] = recoveries if len(set(recoveries)) > 1 else recoveries[0]
        if "weights" in columns:
            fields["weights"] = list(
                numbers.read(columns["weights"], _weights_unit(columns["weights"])).values()
            )
        if tenors:
            spreads = numbers.read([cell for cells in tenors.values() for cell in cells], as_spreads)
            fields["spreads"] = [_mids(tenors, spreads, row) for row in range(len(names))]

    def cell_of(key: Key) -> Cell | None:
        cells = (
            tenors.get(str(key[-1]), tenors.get(f"{key[-1]} ask"))
            if key[0] == "spreads"
            else columns.get(str(key[0]))
        )
        return cells[int(key[1]) if len(key) > 1 else 0] if cells else None

    for key in keys.keys() & fields.keys():
        if key != "names" or keys[key] != len(names):
            raise InputError(
                f"the file already gives this for {len(names)} names; remove one of the two", (key,)
            )
    try:
        return Pool(**keys | fields)
    except InputError as error:
        if not error._key or cell_of(error._key) is None:
            raise
        with about_file(path), blaming(cell_of):
            raise


def _weights_unit(cells: list[Cell]) -> Bare:
    """Only their proportions matter, so bare weights need no unit unless others have one."""
    return lambda sizes: None if any("%" in cell.text for cell in cells) and max(sizes) > 0.1 else "fraction"
