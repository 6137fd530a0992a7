"""A table's column of times: years, tenors, or dates in any of the usual spellings."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from mcsim.files.numbers import Numbers
from mcsim.files.tables import Cell, blaming
from mcsim.inputs.errors import shown
from mcsim.inputs.times import tenor_of

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(r"[t ]\s*(0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)\s*(z|utc|[+-]\d\d:?\d\d)?$")
_EXCEL_DAY_ZERO = date(1899, 12, 30)


def _date(year: str, month: str, day: str) -> date | None:
    named = [
        number for number, name in enumerate(_MONTHS.split(), 1) if len(month) > 2 and name.startswith(month)
    ]
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
        return (
            date(century + int(year), named[0] if named else int(month), int(day))
            if len(year) % 2 == 0
            else None
        )
    except ValueError:
        return None


def _readings(text: str) -> dict[str, date]:
    """The date under each order of day and month that could have been meant."""
    text = re.sub(
        r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\bof\b",
        "",
        _CLOCK.sub("", text.lower()),
    )
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    if len(parts) != 3 or len(text) > 40:
        return {}
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        found = {"any": _date(first, second, third)}
    elif not (first + second).isdigit():
        found = {"any": _date(third, second, first) or _date(third, first, second)}
    else:
        found = {"day first": _date(third, second, first), "month first": _date(third, first, second)}
    return {order: day for order, day in found.items() if day}


def read_times(cells: Sequence[Cell], numbers: Numbers) -> list[object]:
    readings = [_readings(cell.text) for cell in cells]
    settled = {
        order: cell for cell, own in zip(cells, readings, strict=True) if len(own) == 1 for order in own
    }
    settled.pop("any", None)
    if len(settled) > 1:
        problem = f"this has the month first, and {shown(settled['day first'].text)} the day"
        raise settled["month first"].error(f"{problem}; write all dates as in 2006-03-20")

    times: list[object] = []
    for cell, own in zip(cells, readings, strict=True):
        if len(set(own.values())) == 1:
            times.append(next(iter(own.values())))
        elif own and (settled or "." in cell.text):  # no one writes the month first with dots
            times.append(own[next(iter(settled), "day first")])
        elif own:
            days = " or ".join(f"{day.day} {_MONTHS.split()[day.month - 1].title()}" for day in own.values())
            raise cell.error(f"{shown(cell.text)} may be {days}; write dates as in {own['day first']}")
        else:
            times.append(_length(cell, numbers))
    return times


def _length(cell: Cell, numbers: Numbers) -> object:
    with blaming(lambda _: cell):
        if tenor := tenor_of({"ON": "1D", "O/N": "1D"}.get(cell.text.upper(), cell.text.replace(",", "."))):
            return tenor
    if not re.fullmatch(r"\d*[.,]?\d+", cell.text):
        raise cell.error(
            f"cannot read {shown(cell.text)}; write a date such as 2010-12-20, a tenor such as 5Y, or years"
        )
    count = numbers.plain(cell)
    if cell.unit in ("M", "D"):
        return f"{count:g}{cell.unit}"
    is_serial = (
        count.is_integer() and 30_000 < count < 90_000 and not cell.unit
    )  # a date that lost its format
    return _EXCEL_DAY_ZERO + timedelta(count) if is_serial else count
