"""Base correlations implied by tranche prices."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from mcsim.analysis.price import explaining
from mcsim.analysis.scenario import Scenario, assemble, trade_key
from mcsim.engine.model import Model
from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError, located
from mcsim.inputs.fields import percent
from mcsim.market.conventions import Conventions
from mcsim.market.market import Market
from mcsim.market.pool import TIE, Pool
from mcsim.models.copula.parameters import MAX_CORRELATION, BaseCorrelation, GaussianCopula
from mcsim.payoffs.contract import Contract
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import ANNUITY, PROTECTION
from mcsim.payoffs.tranche import Tranche


def implied_base_correlation(
    subject: Scenario | None = None,
    /,
    trades: Sequence[Contract] | None = None,
    *,
    pool: Pool | None = None,
    market: Market | None = None,
    conventions: Conventions | None = None,
) -> BaseCorrelation:
    """The curve under which the Gaussian copula gives each tranche its `expected` upfront or par spread.

    The tranches share a maturity and adjoin from 0% up. The pool gives the hazard rates.
    """
    if isinstance(subject, Model):
        raise InputError("the model is always the copula; pass a Scenario, or trades, pool and market alone")
    model = GaussianCopula(correlation=0)
    scenario = assemble(
        subject, {}, model=model, trades=trades, pool=pool, market=market, conventions=conventions
    )
    setting, correlations = scenario._setting(), [0.0]
    tranches = _stacked(scenario.trades, setting.holdings.loss + TIE)
    for tranche in tranches:
        with explaining(tranche):
            correlations.append(_solve(tranche, correlations[-1], setting))
    return BaseCorrelation(detach=tuple(each.detach for each in tranches), values=tuple(correlations[1:]))


def _stacked(trades: Sequence[Contract], past_loss: float) -> list[Tranche]:
    if not trades:
        raise InputError("there is nothing to fit; add tranches, each with an expected price", ("trades",))
    tranches: list[Tranche] = []
    for trade in sorted(trades, key=lambda trade: getattr(trade, "detach", 0.0)):
        with located("trades", trade_key(trade.id, 0)):
            if not isinstance(trade, Tranche) or trade.detach == 1:
                raise InputError("only a tranche that detaches below 100% implies a correlation; remove this")
            if trade.detach <= past_loss:
                raise InputError("past losses have taken all of this tranche; remove it")
            if set(trade.expected or ()) not in ({"upfront"}, {"par_spread"}):
                raise InputError(
                    'give one price, as in { upfront = "31%" } or { par_spread = "62bp" }', ("expected",)
                )
            below = tranches[-1].detach if tranches else 0.0
            if trade.attach != below and (tranches or trade.attach > past_loss):
                raise InputError(
                    f"the tranches must adjoin from 0% up; add or use one from {percent(below)}", ("attach",)
                )
            if tranches and trade.maturity != tranches[0].maturity:
                raise InputError("a curve is for one maturity; fit each maturity apart", ("maturity",))
        tranches.append(trade)
    return tranches


def _solve(tranche: Tranche, below: float, setting: Setting) -> float:
    from scipy.optimize import brentq

    def from_zero(strike: float, correlation: float) -> Floats:
        copula = replace(setting, model=GaussianCopula(correlation=correlation))
        return strike * tranche.replace(attach=0, detach=strike)._exact_legs(copula)

    quote = tranche.expected or {}
    coupon = quote.get("par_spread", tranche.coupon)
    lower = from_zero(tranche.attach, below) if tranche.attach else 0.0

    def excess(correlation: float) -> float:
        legs = (from_zero(tranche.detach, correlation) - lower) / (tranche.detach - tranche.attach)
        return legs[PROTECTION] - coupon * legs[ANNUITY] - quote.get("upfront", 0.0)

    # Mostly the price falls as the correlation rises, but negative rates and amortisation can bend it.
    known = {correlation: excess(correlation) for correlation in (0.0, 0.1, 0.3, 0.6, 0.9, MAX_CORRELATION)}
    known = {correlation: 0.0 if abs(value) < 1e-11 else value for correlation, value in known.items()}
    roots = [correlation for correlation, value in known.items() if value == 0] + [
        brentq(lambda rho: known[rho] if rho in known else excess(rho), low, high, xtol=1e-9)
        for low, high in pairwise(known)
        if known[low] * known[high] < 0
    ]
    if max(known.values()) - min(known.values()) < 1e-8:
        problem = "this price hardly depends on the correlation, so it implies none; remove the trade"
    elif len(roots) == 1:
        return float(roots[0])
    elif roots:
        problem = (
            f"the correlations {roots[0]:.1%} and {roots[1]:.1%} both give this price; choose one by hand"
        )
    else:
        problem = (
            f"this price is too {'high' if known[0.0] < 0 else 'low'} for each correlation tried, from 0% to "
            f"{percent(MAX_CORRELATION)}; check it, the tranches below it and the pool's hazard_rate"
        )
    raise InputError(problem, ("trades", trade_key(tranche.id, 0), "expected"))
