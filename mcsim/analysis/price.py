"""Pricing, by simulation or from the model's law."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import get_args

from mcsim.analysis.result import Method, Result
from mcsim.analysis.scenario import Scenario, VarianceReduction, assemble, trade_key
from mcsim.engine.blocks import thread_count
from mcsim.engine.estimates import ALL_ALIKE, FEW_PATHS, UNREACHED, Estimate, Sample
from mcsim.engine.model import Model
from mcsim.engine.progress import progress_bar
from mcsim.inputs.errors import InputError, NoExactPrice, shown, suggestion
from mcsim.inputs.frozen import FrozenMapping
from mcsim.inputs.spec import given
from mcsim.market.conventions import Conventions
from mcsim.market.market import Market
from mcsim.market.pool import Pool
from mcsim.payoffs.contract import Contract
from mcsim.payoffs.setting import Setting

_ADVICE = {
    UNREACHED: "no path reached the payoff behind {}, so the error shown is the most that one path could add",
    ALL_ALIKE: "every path gave the same payoff for {}, so the error shown is the most that one could differ",
    FEW_PATHS: "a few paths decide {}, so the error shown is rough and allows for one more at its worst",
}


def price(
    subject: Scenario | Model | None = None,
    /,
    trades: Sequence[Contract] | None = None,
    *,
    model: Model | None = None,
    pool: Pool | None = None,
    market: Market | None = None,
    conventions: Conventions | None = None,
    method: Method = "monte-carlo",
    paths: int | None = None,
    seed: int | None = None,
    variance_reduction: VarianceReduction | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Price trades under a model, all on the same paths.

    Pass a model with `trades`, `pool` and `market`, or a Scenario, whose parts any of these arguments
    replace. `threads` defaults to every core and never changes the figures. With `progress`, a long
    run draws a bar if standard error is a terminal. Bad input raises InputError.
    """
    began = time.perf_counter()
    sampling = {"paths": paths, "seed": seed, "variance_reduction": variance_reduction}
    scenario = assemble(
        subject, sampling, model=model, trades=trades, pool=pool, market=market, conventions=conventions
    )
    if method not in get_args(Method):
        raise InputError(f"cannot use {shown(method)}; {suggestion(method, get_args(Method))}", ("method",))
    if not scenario.trades:
        raise InputError("there is nothing to price; add at least one trade", ("trades",))
    workers = thread_count(threads)

    warnings = list(scenario._warnings())
    if method != "monte-carlo":
        with progress_bar("Pricing", len(scenario.trades), progress) as report:
            figures = _analytic(scenario, method == "large-pool", report)
        if unused := given({**sampling, "threads": threads}):
            warnings.append(
                f"the {method} method simulates nothing, so it has no use for {', '.join(unused)}"
            )
        if method == "large-pool":
            warnings.append("these figures are the large-pool approximation; the analytic method is exact")
    else:
        with progress_bar("Simulating", scenario.simulation.paths, progress) as report:
            figures = _monte_carlo(scenario, workers, report)
    for trade, measures in zip(scenario.trades, figures, strict=True):
        warnings.extend(
            f"trade {shown(trade.id)}: {warning}" for warning in trade_warnings(trade, measures, method)
        )

    return Result(
        scenario=scenario,
        method=method,
        warnings=tuple(warnings),
        seconds=time.perf_counter() - began,
        _trades={
            str(trade.id): FrozenMapping(measures)
            for trade, measures in zip(scenario.trades, figures, strict=True)
        },
    )


@contextmanager
def explaining(trade: Contract) -> Iterator[None]:
    """Refuse, by its id, a trade for which the model's law falls short."""
    try:
        yield
    except NoExactPrice as gap:
        raise InputError(f"{gap.reason}; {gap.remedy}", ("trades", trade_key(trade.id, 0))) from None


def exact_figures(trade: Contract, setting: Setting) -> dict[str, Estimate]:
    measures = trade._measures(trade._exact_legs(setting), setting)
    return {name: Estimate(measure.value, 0.0) for name, measure in measures.items()}


def _analytic(
    scenario: Scenario, large_pool: bool, report: Callable[[int], None]
) -> list[dict[str, Estimate]]:
    setting, figures = scenario._setting(large_pool=large_pool), []
    for trade in scenario._trades:
        with explaining(trade):
            figures.append(exact_figures(trade, setting))
        report(len(figures))
    return figures


def _monte_carlo(
    scenario: Scenario, threads: int, report: Callable[[int], None]
) -> list[dict[str, Estimate]]:
    from mcsim.engine.sampling import prepared

    setting, simulation = scenario._setting(), scenario.simulation
    simulator, payoffs = scenario._simulator(scenario._horizon), []
    for trade in scenario._trades:
        with explaining(trade):
            payoffs.append(trade._payoff(setting))
    samples = prepared(simulator, payoffs, simulation.paths, threads)(simulation.paths, report)
    return [
        _estimates(trade, legs.variants(payoff.variants), setting)
        for trade, payoff, legs in zip(scenario._trades, payoffs, samples, strict=True)
    ]


def _estimates(trade: Contract, variants: Sequence[Sample], setting: Setting) -> dict[str, Estimate]:
    priced, *others = (trade._measures(each.mean, setting) for each in variants)
    estimates = {}
    for name, measure in priced.items():
        bias = max((abs(other[name].value - measure.value) for other in others if name in other), default=0.0)
        estimates[name] = replace(variants[0].estimate(measure), bias=bias)
    return estimates


def is_breakdown(measure: str) -> bool:
    """A trigger's chance by cause or time. Some are often tiny, but a count hides no large payoff."""
    return measure.startswith("trigger_probability_")


def trade_warnings(trade: Contract, measures: Mapping[str, Estimate], method: Method) -> Iterator[str]:
    for warning, advice in _ADVICE.items():
        if names := [
            name
            for name, estimate in measures.items()
            if estimate.warning == warning and not is_breakdown(name)
        ]:
            yield f"{advice.format(', '.join(names))}; use more paths, or the analytic method if it applies"
    if any(estimate.bias for estimate in measures.values()):
        yield "its remaining values come from regression, so allow for each figure's bias beside its error"
    if "implied_volatility" in trade._MEASURES and "implied_volatility" not in measures:
        yield "there is no implied_volatility, as Black's formula cannot give this price with any time value"
    if "protection" in measures and measures["protection"].value < -1e-9:
        yield "its protection is worth less than nothing, so these base correlations admit arbitrage"
    if "par_spread" in trade._MEASURES and "par_spread" not in measures:
        how_sure = "on every path drawn" if method == "monte-carlo" else "all but surely"
        yield f"there is no par_spread, as {how_sure} the notional is gone before any coupon is paid"
