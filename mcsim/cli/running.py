"""What every command does around its own work: checking flags, reading files, and reporting."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from mcsim.analysis.calibrate import with_calibration
from mcsim.analysis.outcome import Outcome
from mcsim.analysis.scenario import Scenario, Simulation, assemble
from mcsim.engine.blocks import thread_count
from mcsim.files.quotes import load_quotes
from mcsim.files.results import as_csv, as_json
from mcsim.files.scenarios import load_with_sources
from mcsim.files.text import require_writable
from mcsim.inputs.errors import InputError, located
from mcsim.inputs.spec import given

MISMATCH, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # everything is cleaned up; a normal exit would wait for a compiling thread


@contextmanager
def about_a_flag() -> Iterator[None]:
    """Name the flag where Python would name the argument."""
    try:
        yield
    except InputError as error:
        raise InputError(f"--{str(error._key[0]).replace('_', '-')}: {error._problem}", file="") from None


@contextmanager
def opened(
    file: Path,
    *,
    threads: int | None = None,
    json: bool = False,
    csv: bool = False,
    quotes: Path | None = None,
    outputs: dict[str, Path | None] | None = None,
    **sampling: Any,
) -> Iterator[Scenario]:
    """The scenario with the flags applied. They are checked first, so that its file is not blamed."""
    with reporting_errors():
        sampling = {key: getattr(value, "value", value) for key, value in given(sampling).items()}
        with about_a_flag():
            Simulation(**sampling)
            thread_count(threads)
        if json and csv:
            raise InputError("--json and --csv both print the result; choose one")
        scenario, sources = load_with_sources(file)
        _check_outputs(given(outputs or {}), [*sources, *([quotes] if quotes else [])])
        with located(file=str(file)):
            scenario = with_calibration(scenario, quotes=load_quotes(quotes)) if quotes else scenario
            yield assemble(scenario, sampling)


def _check_outputs(outputs: dict[str, Path], inputs: list[Path]) -> None:
    taken = {
        os.path.realpath(path): "the scenario" if place == 0 else "an input"
        for place, path in enumerate(inputs)
    }
    for flag, path in outputs.items():
        same = next(
            (other for other in taken if Path(other).exists() and path.exists() and path.samefile(other)),
            None,
        )
        if what := taken.get(same or os.path.realpath(path)):
            raise InputError(f"--{flag} would overwrite {what}; choose another name", file=str(path))
        require_writable(path)
        taken[os.path.realpath(path)] = f"the file of --{flag}"


def show(outcome: Outcome, json: bool, csv: bool) -> None:
    try:
        if json or csv:  # as bytes, to be UTF-8 whatever the terminal is
            typer.echo((as_json(outcome) if json else as_csv(outcome)).encode(), nl=False)
        else:
            from mcsim.cli.terminal import print_outcome

            print_outcome(outcome)
    except OSError as error:
        sys.stdout = None  # or Python would fail to flush it again at exit
        problem = f"cannot write the result ({error.strerror}); send it elsewhere"
        raise InputError(problem, file="standard output") from None
    for warning in outcome.warnings:
        print(f"warning: {warning}", file=sys.stderr)
