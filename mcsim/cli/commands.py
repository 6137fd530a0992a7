"""The commands. Slow imports wait until a command needs them."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import mcsim
from mcsim.analysis.simulate import horizon_of
from mcsim.cli.flags import Csv, File, Json, Method, Paths, Quotes, Seed, Threads, VarianceReduction, Weights
from mcsim.cli.running import MISMATCH, about_a_flag, opened, reporting_errors, show
from mcsim.files.examples import copy_example, example_titles
from mcsim.models.unfitted import Unfitted

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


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


def _value(choice: Any) -> Any:
    return choice and choice.value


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
    sampling: dict[str, Any] = {
        "paths": paths,
        "seed": seed,
        "variance_reduction": _value(variance_reduction),
    }
    with opened(file, threads=threads, json=json, csv=csv, **sampling) as scenario:
        show(
            mcsim.price(scenario, method=method.value, threads=threads, progress=True, **sampling), json, csv
        )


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
    with opened(file, paths=paths, seed=seed, threads=threads, json=json, csv=csv) as scenario:
        show(validation := mcsim.validate(scenario, threads=threads, progress=True), json, csv)
    raise typer.Exit(0 if validation.passed else MISMATCH)


@app.command()
def calibrate(
    file: File,
    quotes: Quotes = None,
    out: Annotated[Path | None, typer.Option(help="Where to write the fitted scenario.")] = None,
    model: Annotated[
        str | None, typer.Option(metavar="KIND", help="Fit this kind, in place of the scenario's.")
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Hold this parameter too. Repeatable.")
    ] = None,
    weights: Weights = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Fit the scenario's model to market quotes."""
    with opened(file, quotes=quotes, outputs={"out": out}, json=json, csv=csv) as scenario:
        other = model if model != scenario.model.kind else None
        fixed = [*(scenario.calibration.fixed if scenario.calibration and not other else ()), *(fix or ())]
        fit = mcsim.calibrate(scenario, model=other, fixed=fixed, weights=_value(weights), progress=True)
        if out:
            mcsim.save_scenario(fit.scenario, out)
        show(fit, json, csv)
        print(f"Wrote {out}." if out else "Nothing is saved; add --out FITTED.toml.", file=sys.stderr)


@app.command()
def compare(
    file: File,
    quotes: Quotes = None,
    model: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="Only this kind. Repeatable.")
    ] = None,
    weights: Weights = None,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Fit every model to the same quotes, and price the trades under each."""
    with opened(file, quotes=quotes, paths=paths, seed=seed, threads=threads, json=json, csv=csv) as scenario:
        options = {"models": model or None, "weights": _value(weights), "threads": threads}
        show(mcsim.compare(scenario, progress=True, **options), json, csv)


@app.command()
def simulate(
    file: File,
    out: Annotated[Path, typer.Option(help="The file to write: .parquet or .csv.", show_default=False)],
    horizon: Annotated[
        str | None, typer.Option(help="Years, a date or a tenor. By default the longest maturity.")
    ] = None,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
) -> None:
    """Write a scenario's loss paths to a file, a row for each event."""
    with opened(file, paths=paths, seed=seed, threads=threads, outputs={"out": out}) as scenario:
        from mcsim.files.paths import write_paths

        with about_a_flag():
            years = horizon_of(scenario, horizon)
        rows = write_paths(out, scenario, years, threads)
        print(f"Wrote {scenario.simulation.paths:,} paths over {years:g} years to {out} ({rows:,} rows).")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
) -> None:
    """List the shipped scenarios, or copy one here with its data."""
    with reporting_errors():
        if name is not None:
            copies = copy_example(name)
            model = mcsim.load_scenario(copies[0]).model
            command = "price" if not isinstance(model, Unfitted) else "calibrate" if model.kind else "compare"
            print(f"Wrote {', '.join(map(str, copies))}. Now try: mcsim {command} {copies[0]}")
            return
        titles = example_titles()
        for known, title in titles.items():
            print(f"{known:{max(map(len, titles))}}  {title}")
        print("\nCopy one here with: mcsim example NAME")
