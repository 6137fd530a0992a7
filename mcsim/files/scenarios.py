"""Scenario files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from mcsim.analysis.scenario import SCENARIO_FORMAT, Scenario
from mcsim.files.text import read_text
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.limits import MAX_FILE_BYTES

_SLIPS = {
    r"[=\[,]\s*[-+]?[\d.]+\s*(%|bp)": 'put a value with a unit in quotes, as in "3%"',
    "[\u201c\u201d\u2018\u2019]": 'replace the curly quotes with plain ones (")',
    "[\u00a0\u2007\u200b\u202f]": "replace the non-breaking or invisible space with a plain one",
    r"=\s*-?\d+,\d": "use a decimal point and no commas, as in 0.5 or 1_000_000",
    r"[=\[,]\s*-?\.\d": "put a digit before the decimal point, as in 0.03",
    r"=\s*(True|False|TRUE|FALSE)": "write true or false in lower case",
    r"^\{": "this looks like JSON; give a scenario, or open a result with mcsim.load_result",
}
"""Common ways to break a line of TOML, and their remedies."""


def load_scenario(path: str | os.PathLike[str], /) -> Scenario:
    """Read a TOML scenario. Anything wrong with it raises InputError."""
    with located(file=str(path)):
        return scenario_from(_parse(read_text(Path(path), MAX_FILE_BYTES)))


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
