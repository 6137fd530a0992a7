"""Results as JSON and CSV."""

import csv
import io
import json
import os
from pathlib import Path
from typing import Any

from mcsim.analysis.result import RESULT_FORMAT, Result
from mcsim.analysis.validate import Check, Validation
from mcsim.engine.estimates import Estimate
from mcsim.files.scenarios import require_format, scenario_from
from mcsim.files.text import read_text
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.fields import read_number
from mcsim.inputs.limits import MAX_RESULT_BYTES

_REMEDY = "give a file written by `mcsim price --json` or `mcsim validate --json`, unedited"


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n"


def as_csv(result: Result) -> str:
    rows = [{**row, "id": _inert(row["id"]), "format": RESULT_FORMAT} for row in result._rows()]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def load_result(path: str | os.PathLike[str], /) -> Result:
    """Read back the JSON of `price` as a Result, or that of `validate` as a Validation."""
    with located(file=str(path)):
        text = read_text(Path(path), MAX_RESULT_BYTES)
        try:
            return _result_from(json.loads(text))
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"the key {shown(error.args[0])} is missing; {_REMEDY}") from None
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"not a result ({error}); {_REMEDY}") from None


def _result_from(document: dict[str, Any]) -> Result:
    require_format(document["format"], RESULT_FORMAT)
    with located("inputs"):
        scenario = scenario_from(document["inputs"])
    with located("trades"):
        if [trade["id"] for trade in document["trades"]] != [trade.id for trade in scenario.trades]:
            raise InputError(f"these are not the trades under inputs; {_REMEDY}")
        trades = {
            trade["id"]: {name: _estimate(**figure) for name, figure in trade["measures"].items()}
            for trade in document["trades"]
        }
    fields = {
        "scenario": scenario,
        "method": document["method"],
        "warnings": tuple(document["warnings"]),
        "seconds": document["timing"]["seconds"],
        "version": document["version"],
        "_trades": trades,
    }
    if "checks" in document:
        return Validation(**fields, _checks=tuple(Check(**check) for check in document["checks"]))
    return Result(**fields)


def _estimate(value: object, stderr: object, warning: str | None = None) -> Estimate:
    return Estimate(read_number(value), read_number(stderr), warning)
