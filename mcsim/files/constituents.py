"""Files of a pool's names, with their spreads, recoveries, weights and sectors."""

import os
import re
from pathlib import Path
from typing import Any

from mcsim.files.numbers import Bare, Numbers, as_shares, as_spreads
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


def _tenor(heading: str) -> str | None:
    tenor = tenor_of(re.sub(r"par|cds|spreads?", "", heading))
    return f"{tenor.months // 12}Y" if tenor and tenor.months and tenor.months % 12 == 0 else tenor


def load_pool(path: str | os.PathLike[str], /, **keys: Any) -> Pool:
    """Read a constituent file, as CSV or .xlsx. `keys` are any of Pool's that the file does not give."""
    with about_file(path):
        table = read_table(Path(path), _COLUMNS, _tenor)
        names = table.require("name")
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
            recoveries = list(numbers.read(columns["recovery"], as_shares).values())
            fields["recovery"] = recoveries if len(set(recoveries)) > 1 else recoveries[0]
        if "weights" in columns:
            fields["weights"] = list(
                numbers.read(columns["weights"], _weights_unit(columns["weights"])).values()
            )
        if tenors:
            spreads = numbers.read([cell for cells in tenors.values() for cell in cells], as_spreads)
            fields["spreads"] = [
                {tenor: spreads[cells[row]] for tenor, cells in tenors.items() if cells[row] in spreads}
                for row in range(len(names))
            ]

    def cell_of(key: Key) -> Cell | None:
        cells = tenors.get(str(key[-1])) if key[0] == "spreads" else columns.get(str(key[0]))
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
