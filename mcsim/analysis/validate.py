"""Judging a simulation against the analytic prices and the user's own figures."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from statistics import NormalDist
from typing import Any, ClassVar, Literal

from mcsim.analysis.price import exact_figures, is_breakdown, price, trade_warnings
from mcsim.analysis.result import Result
from mcsim.analysis.scenario import Scenario, assemble
from mcsim.engine.estimates import Estimate
from mcsim.engine.model import Model
from mcsim.engine.progress import progress_bar
from mcsim.inputs.errors import InputError, NoExactPrice, shown
from mcsim.market.conventions import Conventions
from mcsim.market.market import Market
from mcsim.market.pool import Pool
from mcsim.payoffs.contract import Contract

FALSE_ALARM_RATE = 1e-3
"""The chance that a run fails although every reference is right, however many checks it has."""

Verdict = Literal["ok", "too few paths", "mismatch"]
Against = Literal["analytic", "expected"]


@dataclass(frozen=True)
class Check:
    """One simulated figure beside one reference."""

    id: str
    measure: str
    against: Against
    value: float
    stderr: float
    reference: float
    z: float
    verdict: Verdict


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(Result):
    """A Monte Carlo result with its checks. `to_frame` gives a row for each check."""

    _COMMAND: ClassVar = "validate"

    _checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether no check is a mismatch. Some may still have had too few paths to tell."""
        return all(check.verdict != "mismatch" for check in self._checks)

    def _content(self) -> dict[str, Any]:
        return {**super()._content(), "passed": self.passed, "checks": self._rows()}

    def _rows(self) -> list[dict[str, Any]]:
        return [asdict(check) for check in self._checks]


def validate(
    subject: Scenario | Model | None = None,
    /,
    trades: Sequence[Contract] | None = None,
    *,
    model: Model | None = None,
    pool: Pool | None = None,
    market: Market | None = None,
    conventions: Conventions | None = None,
    paths: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Validation:
    """Simulate, and compare each figure with its analytic value and with the trade's `expected` one.

    The arguments are those of `price`.
    """
    sampling = {"paths": paths, "seed": seed, "variance_reduction": "none"}
    scenario = assemble(
        subject, sampling, model=model, trades=trades, pool=pool, market=market, conventions=conventions
    )
    scenario = scenario.replace(model=scenario.model._for_validation())
    began = time.perf_counter()
    references, warnings = _references(scenario, progress)
    simulated = price(scenario, threads=threads, progress=progress)
    z_limit = NormalDist().inv_cdf(1 - FALSE_ALARM_RATE / 2 / len(references))  # Bonferroni

    checks, warnings = [], list(dict.fromkeys([*simulated.warnings, *warnings]))
    for name, measure, against, reference in references:
        figure = simulated[name].get(measure)
        if figure is None:
            warnings.append(
                f'trade "{name}": the {against} {measure} is unchecked, as the run has no such figure'
            )
            continue
        if measure.startswith("accrued"):  # nothing random enters it, so only a user's own figure can differ
            if against == "expected":
                same = math.isclose(
                    figure.value, reference, rel_tol=1e-6, abs_tol=0.005 * ("amount" in measure)
                )
                checks.append(
                    Check(
                        name,
                        measure,
                        against,
                        figure.value,
                        0.0,
                        reference,
                        0.0,
                        "ok" if same else "mismatch",
                    )
                )
            continue
        z = (figure.value - reference) / (figure.stderr or figure._one_path)
        settled = is_breakdown(measure) and figure.stderr < 1e-3  # however few paths it has
        verdict = judge(replace(figure, warning=None) if settled else figure, reference, z_limit)
        checks.append(Check(name, measure, against, figure.value, figure.stderr, reference, z, verdict))

    return Validation(
        scenario=scenario,
        method=simulated.method,
        warnings=tuple(warnings),
        seconds=time.perf_counter() - began,
        _trades=simulated._trades,
        _checks=tuple(checks),
    )


def _references(
    scenario: Scenario, progress: bool
) -> tuple[list[tuple[str, str, Against, float]], list[str]]:
    """Trade, measure, source and value of each figure to check against, and any warnings."""
    references: list[tuple[str, str, Against, float]] = []
    setting, warnings, reasons = scenario._setting(), [], []
    with progress_bar("Pricing", len(scenario.trades), progress) as report:
        for done, trade in enumerate(scenario._trades, start=1):
            name = str(trade.id)
            try:
                exact = exact_figures(trade, setting)
                notes = list(trade_warnings(trade, exact, "analytic"))
            except NoExactPrice as gap:
                exact, notes = {}, [f"there is no analytic price to check it against: {gap.reason}"]
                reasons.append(gap.reason)
            warnings += [f"trade {shown(name)}: {note}" for note in notes]
            references += [(name, measure, "analytic", figure.value) for measure, figure in exact.items()]
            references += [
                (name, measure, "expected", value) for measure, value in (trade.expected or {}).items()
            ]
            report(done)
    if reasons and not references:
        raise InputError(
            f"there is nothing to check against: {reasons[0]}; give your own figures as expected", ("trades",)
        )
    return references, warnings


def judge(figure: Estimate, reference: float, z_limit: float) -> Verdict:
    """A sample that is short of rare, large payoffs is low in both its mean and its error.

    So a mismatch needs a further z² paths' worth of difference, as in the score interval of a count.
    """
    excess = abs(figure.value - reference) - z_limit * figure.stderr - figure.bias
    if excess > z_limit**2 * figure._one_path:
        return "mismatch"
    trusted = excess <= 0 and figure.warning is None
    return "ok" if trusted or figure.value == reference else "too few paths"
