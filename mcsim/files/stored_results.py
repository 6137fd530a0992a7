"""Reading back the JSON of a result."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from mcsim.analysis.result import RESULT_FORMAT, Method, Result
from mcsim.analysis.scenario import Scenario
from mcsim.analysis.validate import Check, Validation
from mcsim.engine.estimates import Estimate
from mcsim.files.scenarios import require_format, scenario_from
from mcsim.files.text import read_text
from mcsim.inputs.errors import InputError, located
from mcsim.inputs.fields import Number
from mcsim.inputs.frozen import FrozenMapping
from mcsim.inputs.limits import MAX_RESULT_BYTES
from mcsim.inputs.spec import Spec

_REMEDY = "give a file written by `mcsim price --json` or `mcsim validate --json`, unedited"


class _Figure(Spec):
    value: Number
    stderr: Number
    warning: str | None = None
    bias: Number = 0.0


class _Trade(Spec):
    id: str
    kind: str
    measures: dict[str, _Figure]


class _Timing(Spec):
    seconds: Number


class _Stored(Spec):
    format: int
    version: str
    method: Method
    paths: int | None
    seed: int | None
    trades: list[_Trade]
    warnings: tuple[str, ...]
    inputs: Annotated[Scenario, BeforeValidator(lambda v: scenario_from(v) if isinstance(v, dict) else v)]
    timing: _Timing
    passed: bool | None = None
    checks: tuple[Check, ...] | None = None


def load_result(path: str | os.PathLike[str], /) -> Result:
    """Read the JSON of `price` as a Result, or that of `validate` as a Validation."""
    with located(file=str(path)):
        stored = _parse(read_text(Path(path), MAX_RESULT_BYTES))
        if [trade.id for trade in stored.trades] != [trade.id for trade in stored.inputs.trades]:
            raise InputError(f"these are not the trades under inputs; {_REMEDY}", ("trades",))

    fields: dict[str, Any] = {
        "scenario": stored.inputs,
        "method": stored.method,
        "warnings": stored.warnings,
        "seconds": stored.timing.seconds,
        "version": stored.version,
        "_trades": {
            trade.id: FrozenMapping(
                {name: Estimate(**dict(figure)) for name, figure in trade.measures.items()}
            )
            for trade in stored.trades
        },
    }
    return Result(**fields) if stored.checks is None else Validation(**fields, _checks=stored.checks)


def _parse(text: str) -> _Stored:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error}); {_REMEDY}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"not a result; {_REMEDY}")
    require_format(document["format"], RESULT_FORMAT)
    return _Stored(**document)
