"""Quote sheets."""

import os
import re
from pathlib import Path
from typing import Any

from mcsim.files.days import read_times
from mcsim.files.numbers import Bare, Numbers, as_spreads, as_strikes, as_upfronts
from mcsim.files.tables import UNITS, Cell, Table, blaming, read_table, words_of
from mcsim.inputs.errors import InputError, about_file, shown
from mcsim.inputs.limits import MAX_QUOTES
from mcsim.inputs.spec import given
from mcsim.market.quotes import Quote

_COLUMNS = {
    "kind": ("type", "instrument", "product"),
    "attach": ("attachment", "attachment point", "lower"),
    "detach": ("detachment", "detachment point", "upper"),
    "maturity": ("maturity date", "tenor", "term"),
    "quoted_as": ("quote type", "quotation"),
    "mid": ("mid quote", "quote"),
    "bid_ask": ("bid ask spread", "bid offer", "bid ask width", "width"),
    "bid": (),
    "ask": ("offer",),
    "coupon": ("running", "running coupon", "running spread"),
    "unit": ("units",),
    "accrual_on_default": (),
}
_PRICES = "mid", "bid", "ask", "bid_ask"
_FLAGS = {**dict.fromkeys(("true", "yes", "y", "1"), True), **dict.fromkeys(("false", "no", "n", "0"), False)}

Row = dict[str, Cell]


def load_quotes(path: str | os.PathLike[str], /) -> tuple[Quote, ...]:
    """Read a quote sheet, as CSV or .xlsx. Anything wrong or ambiguous raises InputError."""
    with about_file(path):
        table = read_table(Path(path), _COLUMNS)
        rows = _rows(table)
        numbers = Numbers(table, ["attach", "detach", "maturity", "coupon", *_PRICES])
        values = numbers.read(
            [row[key] for row in rows for key in ("attach", "detach") if key in row], as_strikes
        )
        values |= numbers.read(table.columns.get("coupon", []), as_spreads)
        for quoted_as, bare in ("spread", as_spreads), ("upfront", as_upfronts):
            own = [row for row in rows if _word(row["quoted_as"]) == quoted_as]
            levels = [row[key] for row in own for key in ("mid", "bid", "ask") if key in row]
            widths = [row["bid_ask"] for row in own if "bid_ask" in row]
            values |= numbers.read(levels, bare) | numbers.read(widths, _like(levels, numbers, bare))
        times = read_times(table.columns["maturity"], numbers)
        return tuple(_quote(row, maturity, values) for row, maturity in zip(rows, times, strict=True))


def _like(levels: list[Cell], numbers: Numbers, bare: Bare) -> Bare:
    """A width is too small to show its own unit. It has that of the prices if they are bare too."""
    sizes = [
        numbers.plain(cell)
        for cell in levels
        if not (cell.blank or cell.unit or re.search("[%p]", cell.text.lower()))
    ]
    if any(sizes):
        return lambda _: bare([size for size in sizes if size])
    return lambda widths: "fraction" if max(widths) < 0.05 else None


def _word(cell: Cell) -> str:
    return cell.text.lower()


def _rows(table: Table) -> list[Row]:
    for key in "kind", "maturity", "quoted_as":
        table.require(key)
    for key in ("bid", "ask") if table.columns.keys() & {"bid", "ask"} else ("mid",):
        table.require(key)
    rows = [
        dict(zip(table.columns, cells, strict=True)) for cells in zip(*table.columns.values(), strict=True)
    ]
    if len(rows) > MAX_QUOTES:
        raise InputError(f"there are {len(rows):,} quotes; keep at most {MAX_QUOTES}")
    for row in rows:
        if _word(row["quoted_as"]) not in ("spread", "upfront"):
            raise row["quoted_as"].error(
                f"cannot use {shown(row['quoted_as'].text)}; write spread or upfront"
            )
        if "unit" in row and not row["unit"].blank:
            if (unit := UNITS.get(words_of(row["unit"].text))) not in ("%", "bp", "fraction"):
                raise row["unit"].error(f"cannot use {shown(row['unit'].text)}; write %, bp or fraction")
            row |= {key: row[key]._replace(unit=unit) for key in _PRICES if key in row}
    return rows


def _quote(row: Row, maturity: object, values: dict[Cell, float]) -> Quote:
    fields: dict[str, Any] = given({key: values.get(cell) for key, cell in row.items()})
    bid, ask = fields.pop("bid", None), fields.pop("ask", None)
    if (bid is None) != (ask is None):
        raise row["bid" if bid is None else "ask"].error("a bid needs an ask; give both, or a mid alone")
    if bid is not None and ask is not None:
        if ask < bid:
            raise row["ask"].error("the ask is below the bid; swap them, or correct one")
        mid, width = round((bid + ask) / 2, 14), round(ask - bid, 14)
        if not bid <= fields.setdefault("mid", mid) <= ask:
            raise row["mid"].error("this is outside the bid and ask; correct it, or leave it out")
        if abs(fields.setdefault("bid_ask", width) - width) > 1e-9:
            raise row["bid_ask"].error("this is not the ask less the bid; correct it, or leave it out")
    if "mid" not in fields:
        raise row.get("mid", row.get("bid", row["kind"])).error(
            "this quote has no price; add it, or remove the row"
        )
    if (flag := row.get("accrual_on_default")) and not flag.blank:
        fields["accrual_on_default"] = _FLAGS.get(_word(flag), flag.text)
    fields |= {"kind": _word(row["kind"]), "quoted_as": _word(row["quoted_as"]), "maturity": maturity}
    with blaming(lambda key: row.get(str(key[0])) or row["kind"]._replace(heading=str(key[0]))):
        return Quote(**fields)
