"""The commands and their flags. Slow imports wait until a command needs them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import mcsim
from mcsim.analysis.scenario import assemble
from mcsim.analysis.simulate import horizon_of
from mcsim.engine.blocks import thread_count
from mcsim.files.examples import copy_example, example_titles
from mcsim.files.results import as_csv, as_json
from mcsim.inputs.errors import InputError, located
from mcsim.inputs.fields import read_whole
from mcsim.inputs.spec import given

MISMATCH, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


class Method(StrEnum):
    MONTE_CARLO = "monte-carlo"
    ANALYTIC = "analytic"
    LARGE_POOL = "large-pool"


class VarianceReduction(StrEnum):
    NONE = "none"


def _whole(text: str) -> int:
    try:
        return read_whole(text, -(2**64), 2**64)
    except InputError:
        raise typer.BadParameter(f"cannot use {text!r}; use a whole number such as 1000000 or 1e6") from None


File = Annotated[Path, typer.Argument(help="A scenario in TOML.", metavar="FILE", show_default=False)]
Paths = Annotated[
    int | None, typer.Option(parser=_whole, metavar="N", help="Paths to draw, in place of the scenario's.")
]
Seed = Annotated[
    int | None, typer.Option(parser=_whole, metavar="S", help="Seed, in place of the scenario's.")
]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="By default one a core. Never changes the result.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON: fractions, with the inputs and timing.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV: fractions, a row for each figure.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mcsim {mcsim.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Price portfolio credit derivatives under dynamic loss models, with standard errors.

    Start with `mcsim example`. Exit status: 0 done, 1 a validation failed, 2 bad input.
    """


@app.command()
def price(
    file: File,
    method: Annotated[
        Method, typer.Option(help="Simulate, use the exact law, or approximate jump-CIR by a large pool.")
    ] = Method.MONTE_CARLO,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    variance_reduction: Annotated[
        VarianceReduction | None, typer.Option(help="none: plain Monte Carlo, the default.")
    ] = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Price a scenario's trades."""
    with _reporting_errors():
        _check_flags(paths, seed, threads, json, csv)
        scenario = mcsim.load_scenario(file)
        with located(file=str(file)):
            result = mcsim.price(
                scenario,
                method=method.value,
                paths=paths,
                seed=seed,
                variance_reduction=cast(Any, variance_reduction and variance_reduction.value),
                threads=threads,
                progress=True,
            )
        _show(result, json, csv)


@app.command()
def validate(
    file: File,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Check the simulation against exact prices, and against any `expected` figures."""
    with _reporting_errors():
        _check_flags(paths, seed, threads, json, csv)
        scenario = mcsim.load_scenario(file)
        with located(file=str(file)):
            validation = mcsim.validate(scenario, paths=paths, seed=seed, threads=threads, progress=True)
        _show(validation, json, csv)
    raise typer.Exit(0 if validation.passed else MISMATCH)


@app.command()
def simulate(
    file: File,
    out: Annotated[Path, typer.Option(help="The file to write: .parquet or .csv.", show_default=False)],
    horizon: Annotated[float | None, typer.Option(help="Years. By default the longest maturity.")] = None,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
) -> None:
    """Write a scenario's loss paths to a file, a row for each event."""
    with _reporting_errors():
        from mcsim.files.paths import write_paths

        _check_flags(paths, seed, threads)
        scenario = assemble(mcsim.load_scenario(file), {"paths": paths, "seed": seed})
        with _about_a_flag():
            horizon = horizon_of(scenario, horizon)
        if os.path.realpath(out) == os.path.realpath(file):
            raise InputError("--out would overwrite the scenario; choose another name", file=str(file))
        rows = write_paths(out, scenario, horizon, threads)
        print(f"Wrote {scenario.simulation.paths:,} paths over {horizon:g} years to {out} ({rows:,} rows).")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
) -> None:
    """List the shipped scenarios, or copy one here."""
    with _reporting_errors():
        if name is not None:
            copy = copy_example(name)
            print(f"Wrote {copy}. Now try: mcsim price {copy}")
            return
        titles = example_titles()
        for known, title in titles.items():
            print(f"{known:{max(map(len, titles))}}  {title}")
        print("\nCopy one here with: mcsim example NAME")


@contextmanager
def _reporting_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # everything is cleaned up; a normal exit would wait for a compiling thread


@contextmanager
def _about_a_flag() -> Iterator[None]:
    """Name the flag where Python would name the argument."""
    try:
        yield
    except InputError as error:
        raise InputError(f"--{error}") from None


def _check_flags(
    paths: int | None, seed: int | None, threads: int | None, json: bool = False, csv: bool = False
) -> None:
    """Checked apart from the scenario, so that its file is not blamed for them."""
    with _about_a_flag():
        mcsim.Simulation(**given({"paths": paths, "seed": seed}))
        thread_count(threads)
    if json and csv:
        raise InputError("--json and --csv both print the result; choose one")


def _show(result: mcsim.Result, json: bool, csv: bool) -> None:
    try:
        if json or csv:  # as bytes, to be UTF-8 whatever the terminal is
            typer.echo((as_json(result) if json else as_csv(result)).encode(), nl=False)
        else:
            from mcsim.cli.tables import print_result

            print_result(result)
    except OSError as error:
        sys.stdout = None  # or Python would fail to flush it again at exit
        raise InputError(f"cannot write the result ({error.strerror}); send it elsewhere") from None
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
