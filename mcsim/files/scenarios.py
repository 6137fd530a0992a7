"""Scenario files."""

import os
import re
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mcsim.analysis.scenario import SCENARIO_FORMAT, Scenario, require_format, scenario_from
from mcsim.analysis.stress.definition import Stress, read_stresses
from mcsim.files.constituents import load_pool
from mcsim.files.curves import load_curve
from mcsim.files.quotes import load_quotes
from mcsim.inputs.disk import read_text
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.fields import read_list
from mcsim.inputs.limits import MAX_FILE_BYTES
from mcsim.inputs.times import in_years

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


def load_stresses(path: str | os.PathLike[str], /) -> tuple[Stress, ...]:
    """Read the stresses in a TOML file, or those that ship with mcsim by the name "standard"."""
    return stresses_with_sources(path)[0]


def load_with_sources(path: Path) -> tuple[Scenario, list[Path]]:
    """Also gives every file that was read, so that no output need overwrite one."""
    reader = _Reader()
    return reader.scenario(path), reader.sources


def stresses_with_sources(path: str | os.PathLike[str]) -> tuple[tuple[Stress, ...], list[Path]]:
    reader = _Reader()
    return reader.included(Path(), os.fspath(path)), reader.sources


def shipped() -> Path:
    """A wheel carries the scenarios inside the package; in a checkout they are beside it."""
    package = Path(__file__).parents[1]
    return package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"


class _Reader:
    def __init__(self) -> None:
        self.sources: list[Path] = []

    def _beside(self, folder: Path, name: object) -> Path:
        if not isinstance(name, str) or len(name) > 1000 or "\0" in name:
            raise InputError(f"expected a file's name in quotes, not {shown(name)}")
        as_written = folder / name
        self.sources.append(
            as_written if os.access(as_written, os.F_OK) else folder / name.replace("\\", "/")
        )
        return self.sources[-1]

    def _document(self, path: Path) -> dict[str, Any]:
        self.sources += [path] * (path not in self.sources)
        document = _parse(read_text(path, MAX_FILE_BYTES))
        require_format(document.get("format", SCENARIO_FORMAT), SCENARIO_FORMAT)
        return document

    def scenario(self, path: Path, *, stresses: bool = True) -> Scenario:
        with located(file=str(path)):
            document = self._document(path)
            _read_tables(document, partial(self._beside, path.parent))
            names, own = document.pop("include", []), document.pop("stresses", [])
            if stresses:
                with located("include"):
                    names = [names] if isinstance(names, str) else read_list(names, 0, 100)
                    included = [each for name in names for each in self.included(path.parent, name)]
                own = self._stresses(own, path.parent)
                taken = {stress.id for stress in own if not stress.optional}
                document["stresses"] = [*own, *(stress for stress in included if stress.id not in taken)]
            return scenario_from(document)

    def included(self, folder: Path, name: object) -> tuple[Stress, ...]:
        path = self._beside(folder, name)
        if (
            name in (library := {each.stem: each for each in (shipped() / "stresses").glob("*.toml")})
            and not path.is_file()
        ):
            path = self.sources[-1] = library[str(name)]
        with located(file=str(path)):
            document = self._document(path)
            for key in (
                document.keys()
                - {"format", "title", "stresses"}
                - ({*Scenario.model_fields} if "pool" in document else set())
            ):
                raise InputError("a file of stresses cannot have this key; remove it", (key,))
            if "stresses" not in document:
                raise InputError("there are no stresses in this file; head each with [[stresses]]")
            return self._stresses(document["stresses"], path.parent)

    def _stresses(self, tables: Any, folder: Path) -> tuple[Stress, ...]:
        """A model may be the name of another scenario. Its times count from that one's valuation date."""
        with located("stresses"):
            for table in tables if isinstance(tables, list) else ():
                if isinstance(table, dict) and isinstance(table.get("model"), str):
                    other = self.scenario(self._beside(folder, table["model"]), stresses=False)
                    with located(file=table["model"]):
                        other._setting()
                    table["model"], hazards = (
                        other._model,
                        in_years(other.pool.hazard_rate, other.market._years),
                    )
                    if hazards is not None and isinstance(table.setdefault("set", {}), dict):
                        table["set"] = {"pool.hazard_rate": hazards, **table["set"]}
            return read_stresses(tables)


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
