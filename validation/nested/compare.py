"""The same two trades by mcsim and by nested simulation, under three models."""

import math
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

import mcsim
from mcsim.inputs.arrays import Floats
from validation.cases import example
from validation.findings import Finding, Group, Tier
from validation.nested import brownian, intensities

RATE, SEVERITY, MATURITY, EXPIRY = 0.03, 0.6, 3.0, 1.0
DATES = np.arange(1, 4 * MATURITY + 1) / 4
# With these, the legs need the counts on coupon dates alone.
CONVENTIONS = mcsim.Conventions(
    accrual_on_default=False, amortise_recoveries=False, protection_paid="period-end"
)

_INNER, _GROUPS = 16, 128
_GROUP = Group(
    "Simulation against nested simulation", "2%, for the bias of regression and of a finite inner sample"
)


class Case(NamedTuple):
    model: Any
    names: int
    simulators: ModuleType
    parameters: Floats
    trigger: int  # defaults
    strikes: tuple[float, float]
    coupon: float
    leverage: float


def _cases() -> dict[str, Case]:
    crises: Any = example("jump-cir-2009").model.replace(
        clock=None, initial=2, speed=1.5, jump_rate=0.2, jump_scale=3
    )
    keys = "initial", "level", "speed", "volatility", "jump_rate", "jump_shape", "jump_scale"
    intensity = mcsim.CIRIntensity(
        initial=(1.5, 0.15),
        level=(1.5, 0.15),
        speed=(0.5, 0.4),
        volatility=(1.1, 0.3),
        jump_rate=(0.2, 0.1),
        jump_shape=(2, 2),
        jump_scale=(1.5, 0.5),
    )
    clusters = mcsim.GeneralizedPoisson(amplitudes=(1, 4), intensity=intensity)
    own, common = (3, 0.135, 0.44, 0.1), (0.5, 0.6, 0.8, 0.1)
    factors = (
        mcsim.GammaOU(speed=speed, a=a, b=b, initial=initial) for speed, a, b, initial in (own, common)
    )
    names = mcsim.TimeChanged(barrier=-2.5, loading=1, idiosyncratic=next(factors), common=next(factors))
    one_source = np.array([[*(getattr(crises, key) for key in keys), crises.wipeout_rate, 0]])
    two_sources = np.transpose(
        [*(getattr(intensity, key) for key in keys), [0, 0], clusters.amplitudes]
    ).copy()
    return {
        "jump-CIR": Case(crises, 125, intensities, one_source, 8, (0.09, 0.15), 0.03, 4),
        "CIR clusters": Case(clusters, 125, intensities, two_sources, 8, (0.06, 0.1), 0.03, 5),
        "time-changed": Case(
            names, 25, brownian, np.array([[*own, 2.5], [*common, 2.5]]), 3, (0.12, 0.24), 0.03, 5
        ),
    }


CASES = _cases()


def _nested(case: Case, end: float, stop: int, hurdle: float, outer: int) -> tuple[float, float]:
    """The expected discounted excess of X + V over `hurdle` where an outer path stops, and its error.

    Few inner paths overstate an excess. Some outer paths get many, and so measure by how much.
    """
    random, (attach, detach) = np.random.default_rng(1), case.strikes
    lost = np.clip((SEVERITY * np.arange(case.names + 1) / case.names - attach) / (detach - attach), 0, 1)
    rough, corrections = np.zeros(outer), np.zeros(outer // _GROUPS)
    for path in range(outer):
        time, count, state = case.simulators.outer(random, case.parameters, case.names, end, stop)
        if time < MATURITY - 1e-9:
            dates, groups = DATES[time + 1e-9 < DATES], _GROUPS if path < len(corrections) else 1
            start, paths = (time, count, state), groups * _INNER
            later = lost[case.simulators.inner(random, case.parameters, case.names, *start, dates, paths)]
            flows = np.diff(later, prepend=lost[count]) - case.coupon / 4 * (1 - later)
            settled = time if hurdle else end  # an option waits for expiry, even if the pool has gone
            values = (lost[count] - hurdle) * math.exp(-RATE * settled) + flows @ np.exp(-RATE * dates)
            rough[path] = np.maximum(values.reshape(groups, -1).mean(axis=1), 0).mean()
            if groups > 1:
                corrections[path] = max(values.mean(), 0) - rough[path]
    return rough.mean() + corrections.mean(), math.sqrt(
        rough.var() / outer + corrections.var() / len(corrections)
    )


def _compare(name: str, case: Case, paths: int, outer: int) -> Iterator[Finding]:
    terms: dict[str, Any] = {"attach": case.strikes[0], "detach": case.strikes[1], "maturity": MATURITY}
    trigger = SEVERITY * case.trigger / case.names
    lss = mcsim.LeveragedSuperSenior(
        coupon=case.coupon, leverage=case.leverage, loss_trigger=trigger, **terms
    )
    payer = mcsim.TrancheOption(right="payer", expiry=EXPIRY, strike=case.coupon, **terms)
    pool, market = mcsim.Pool(names=case.names, recovery=1 - SEVERITY), mcsim.Market(rate=RATE)
    ours = mcsim.price(
        case.model, [lss, payer], pool=pool, market=market, conventions=CONVENTIONS, paths=paths
    )

    for figure, estimate, end, stop, hurdle in [
        ("LSS gap risk", ours["lss"]["gap_risk"], MATURITY, case.trigger, 1 / case.leverage),
        ("Tranche payer", ours["tranche-option"]["pv"], EXPIRY, case.names, 0.0),
    ]:
        nested, noise = _nested(case, end, stop, hurdle, outer)
        yield Finding(
            _GROUP,
            f"{name} {figure}",
            nested,
            estimate.value,
            0.02 * nested,
            math.hypot(noise, estimate.stderr),
        )


def findings(tier: Tier) -> Iterator[Finding]:
    for name in CASES if tier.full else ["CIR clusters"]:
        yield from _compare(name, CASES[name], tier.paths(4_000_000), 256_000 if tier.full else 12_800)
