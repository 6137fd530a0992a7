"""Results as tables in the terminal."""

import shutil
import sys
from collections import Counter
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from mcsim.analysis.result import Result
from mcsim.analysis.validate import Check, Validation
from mcsim.cli.figures import quoted, rounded, terms
from mcsim.engine.estimates import ALL_ALIKE, FEW_PATHS, UNREACHED, Estimate
from mcsim.payoffs.contract import Contract

_COLUMNS = (
    "par_spread",
    "upfront",
    "gap_risk",
    "trigger_probability",
    "forward_spread",
    "implied_volatility",
    "pv",
)
_NO_PATHS = {"analytic": "Analytic", "large-pool": "Large-pool approximation"}
_MARKS = {UNREACHED: "!", ALL_ALIKE: "=", FEW_PATHS: "?"}


def _plus_minus() -> str:
    return "±" if "±".encode(sys.stdout.encoding or "ascii", "ignore") else "+/-"


def print_result(result: Result) -> None:
    # Wide enough for any table: a terminal may wrap a line, but no digit is ever cut off.
    console = Console(width=10_000, markup=False, highlight=False, emoji=False)
    scenario = result.scenario
    if scenario.title:
        console.print(scenario.title, style="bold")
    how = f"Monte Carlo, {scenario.simulation.paths:,} paths, seed {scenario.simulation.seed}"
    how = _NO_PATHS.get(result.method, f"{how}; {_plus_minus()} is one standard error")
    console.print(f"Model {scenario.model.kind}. {how}.")

    if isinstance(result, Validation):
        _print_checks(console, result)
    else:
        _print_prices(console, result)


def _print_prices(console: Console, result: Result) -> None:
    families: dict[tuple[str, ...], list[Contract]] = {}
    for trade in result.scenario.trades:
        families.setdefault(tuple(name for name in _COLUMNS if name in trade._MEASURES), []).append(trade)

    shown: list[Estimate | None] = []
    for measures, trades in families.items():
        columns = {"Trade": [str(trade.id) for trade in trades], "Terms": [terms(trade) for trade in trades]}
        for measure in measures:
            figures = [result[str(trade.id)].get(measure) for trade in trades]
            columns[quoted(measure).heading] = _with_errors([measure] * len(trades), figures)
            shown += figures
        width = sum(max(map(len, [heading, *column])) + 2 for heading, column in columns.items()) - 2
        if console.is_terminal and width > shutil.get_terminal_size().columns:
            del columns["Terms"]
        _print_table(console, columns, text=("Trade", "Terms"))

    listed = {*_COLUMNS, "protection", "annuity"}
    if details := [(trade, name) for trade in result for name in result[trade] if name not in listed]:
        further = [result[trade][name] for trade, name in details]
        columns = {
            "Trade": _once_each([trade for trade, _ in details]),
            "Measure": [quoted(name).heading for _, name in details],
            "Value": _with_errors([name for _, name in details], further),
        }
        _print_table(console, columns, text=("Trade", "Measure"))
        shown += further
    _print_legend(console, shown)


def _once_each(ids: Sequence[str]) -> list[str]:
    return [name if row == 0 or ids[row - 1] != name else "" for row, name in enumerate(ids)]


def _print_checks(console: Console, validation: Validation) -> None:
    trades = {trade.id: trade for trade in validation.scenario.trades}
    checks = [check for check in validation._checks if _is_headline(check, trades[check.id])]
    figures = [validation[check.id][check.measure] for check in checks]
    own_figures = any(check.against == "expected" for check in checks)
    columns: dict[str, list[str]] = {
        "Trade": _once_each([check.id for check in checks]),
        "Measure": [quoted(check.measure).heading for check in checks],
        "Monte Carlo": _with_errors([check.measure for check in checks], figures),
        "Reference" if own_figures else "Exact": [rounded(c.measure, c.reference, c.stderr) for c in checks],
        **({"From": [check.against for check in checks]} if own_figures else {}),
        "z": [f"{check.z:+z.1f}" for check in checks],
        "Verdict": [check.verdict for check in checks],
    }
    _print_table(console, columns, text=("Trade", "Measure", "From", "Verdict"))
    _print_legend(console, figures)

    verdicts = Counter(check.verdict for check in validation._checks)
    unchecked = len(trades.keys() - {check.id for check in validation._checks})
    outcome = (
        "FAILED"
        if verdicts["mismatch"]
        else "Inconclusive"
        if verdicts["too few paths"] or unchecked
        else "Passed"
    )
    summary = f"{outcome}: {verdicts['ok']} of {verdicts.total()} figures agree"
    if verdicts["mismatch"]:
        summary += f"; mismatch in {verdicts['mismatch']}"
    if verdicts["too few paths"]:
        summary += f"; too few paths to tell for {verdicts['too few paths']}"
    if unchecked:
        summary += f"; no reference for {unchecked} of the trades"
    console.print(f"\n{summary}. --csv or --json lists them all.")


def _is_headline(check: Check, trade: Contract) -> bool:
    """Every check that needs a look, and otherwise those figures that the trade is quoted in."""
    if check.verdict != "ok" or check.against == "expected":
        return True
    if check.measure == "counterparty_adjustment":
        return True
    if "upfront" not in trade._MEASURES:
        return check.measure in _COLUMNS
    return check.measure == "par_spread" or (check.measure == "upfront" and dict(trade)["coupon"] > 0)


def _with_errors(measures: Sequence[str], figures: Sequence[Estimate | None]) -> list[str]:
    """Cells for a right-aligned column, padded so that their ± signs line up."""
    values, errors = [], []
    for measure, figure in zip(measures, figures, strict=True):
        values.append(rounded(measure, figure.value, figure.stderr) if figure else "none")
        error = (
            f" {_plus_minus()} {rounded(measure, figure.stderr, figure.stderr)}"
            if figure and figure.stderr
            else ""
        )
        if figure and figure.bias:
            error += f" ~ {rounded(measure, figure.bias, figure.stderr)}"
        errors.append(f"{error} {_MARKS[figure.warning]}" if figure and figure.warning else error)
    width = max(map(len, errors), default=0)
    return [value + error.ljust(width) for value, error in zip(values, errors, strict=True)]


def _print_table(console: Console, columns: dict[str, list[str]], text: Sequence[str]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    cells = []
    for heading, column in columns.items():
        # Padded here because Rich drops trailing spaces when it aligns right.
        width = 0 if heading in text else max(map(len, [heading, *column]))
        table.add_column(heading.rjust(width), no_wrap=True)
        cells.append([cell.rjust(width) for cell in column])
    for row in zip(*cells, strict=True):
        table.add_row(*row, style="bold red" if row[-1] == "mismatch" and "Verdict" in columns else None)
    console.print()
    console.print(table)


def _print_legend(console: Console, figures: Sequence[Estimate | None]) -> None:
    if any(figure and figure.bias for figure in figures):
        console.print("\n~ is the bias to allow for regression")
    warnings = {figure.warning for figure in figures if figure}
    if legend := [f"{mark} {warning}" for warning, mark in _MARKS.items() if warning in warnings]:
        console.print(f"\n{'   '.join(legend)}   (these errors are only rough)")
