"""Scenario files."""

import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcsim.analysis.scenario import SCENARIO_FORMAT, Scenario
from mcsim.files.constituents import load_pool
from mcsim.files.curves import load_curve
from mcsim.files.quotes import load_quotes
from mcsim.files.text import read_text
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.limits import MAX_FILE_BYTES

_SLIPS = {
    r"[=\[,]\s*[-+]?[\d.]+\s*(%|bp)": 'put a value with a unit in quotes, as in "3%"',
    "[\u201c\u201d\u2018\u2019]": 'replace the curly quotes with plain ones (")',
    "[\u00a0\u2007\u200b\u202f]": "replace the non-breaking or invisible space with a plain one",
    r"=\s*-?\d+,\d": "use a decimal point and no commas, as in 0.5 or 1_000_000",
    r"[=\[,]\s*-?\.\d": "put a digit before the decimal point, as in 0.03",
    r"=\s*\d+\s*[YMWDymwd]\b": 'put a tenor in quotes, as in "5Y"',
    r"=\s*\d+[/.]\d+[/.]\d": "write a date as in 2008-03-07",
    r"=\s*\"[^\"]*\\\\": "write a path with forward slashes",
    r"=\s*(True|False|TRUE|FALSE)": "write true or false in lower case",
    r"^\{": "this looks like JSON; give a scenario, or open a result with mcsim.load_result",
}
"""Common ways to break a line of TOML, and their remedies."""


def load_scenario(path: str | os.PathLike[str], /) -> Scenario:
    """Read a TOML scenario, and any files that it names. Anything wrong raises InputError."""
    return load_with_sources(Path(path))[0]


def load_with_sources(path: Path) -> tuple[Scenario, list[Path]]:
    """Also gives every file that was read, so that no output need overwrite one."""
    sources = [path]

    def beside(name: object) -> Path:
        if not isinstance(name, str):
            raise InputError(f"expected a file's name in quotes, not {shown(name)}")
        named = path.parent / name
        sources.append(named if named.exists() else path.parent / name.replace("\\", "/"))
        return sources[-1]

    with located(file=str(path)):
        document = _parse(read_text(path, MAX_FILE_BYTES))
        require_format(document.get("format", SCENARIO_FORMAT), SCENARIO_FORMAT)
        _read_tables(document, beside)
        return scenario_from(document), sources


def _read_tables(document: dict[str, Any], beside: Callable[[object], Path]) -> None:
    """Put each named file's content in place of its name."""
    market, pool, calibration = (
        table if isinstance(table := document.get(key), dict) else {}
        for key in ("market", "pool", "calibration")
    )
    with located("market", "curve"):
        curve = {"file": market["curve"]} if isinstance(market.get("curve"), str) else market.get("curve")
        if isinstance(curve, dict) and "file" in curve:
            for key in curve.keys() - {"file", "compounding"}:
                raise InputError("only compounding can go with file; remove this key", (key,))
            market["curve"] = load_curve(beside(curve.pop("file")), **curve)
    if "file" in pool:
        with located("pool"):
            document["pool"] = load_pool(beside(pool.pop("file")), **pool)
    if isinstance(calibration.get("quotes"), str):
        calibration["quotes"] = load_quotes(beside(calibration["quotes"]))


def scenario_from(document: dict[str, Any]) -> Scenario:
    fields = dict(document)
    require_format(fields.pop("format", SCENARIO_FORMAT), SCENARIO_FORMAT)
    return Scenario(**fields)


def require_format(found: object, current: int) -> None:
    if type(found) is not int or found != current:
        newer = type(found) is int and found > current
        remedy = "upgrade mcsim to open this file" if newer else f"write {current}"
        raise InputError(f"this release reads format {current}, not {shown(found)}; {remedy}", ("format",))


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}; {_remedy(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError("a value is nested too deeply or has too many digits; simplify it") from None


def _remedy(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    if place is None:
        return "close the last bracket or quote"
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")
    for pattern, remedy in _SLIPS.items():
        if re.search(pattern, line):
            return f"in {shown(line)}, {remedy}"
    return f"correct {shown(line)}, or a bracket or quote left open before it"
