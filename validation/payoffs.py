"""Every model against every payoff: the analytic price where there is one, and otherwise an identity."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import mcsim
from validation.cases import CASES
from validation.findings import Finding, Group, Tier, finding_of

_EXACT = Group(
    "Simulation against analytic", "only any regression's bias, and a millionth of the analytic figure"
)
_IDENTITY = Group(
    "Simulation against an identity", "only any regression's bias. The errors of its parts are added"
)
_NAMES = (
    *(
        "contagion-2008",
        "contagion-matrix",
        "clusters-2006",
        "clusters-gamma",
        "clusters-scenarios",
        "clusters-cir",
    ),
    *("clusters-loss", "jump-cir", "gamma-ou", "ig-ou", "gaussian-copula"),
)
_QUICK = "contagion-2008", "contagion-matrix", "clusters-cir", "jump-cir", "gamma-ou", "gaussian-copula"
_MEASURES = "pv", "par_spread", "gap_risk", "trigger_probability"

Figures = Mapping[str, Mapping[str, mcsim.Estimate]]


def _trades(scenario: mcsim.Scenario) -> list[Any]:
    """Those that the model takes. The copula refuses an LSS and options, and loss units count no defaults."""
    term: dict[str, Any] = {"maturity": 3}
    tranche = {**term, "attach": 0.03, "detach": 0.12}
    forward = mcsim.ForwardTranche(id="forward", start=1, coupon=0.01, **tranche)
    levered = mcsim.LeveragedSuperSenior(id="lss", coupon=0.01, leverage=8, loss_trigger=0.02, **tranche)
    rights: list[dict[str, Any]] = [
        {"right": right, "expiry": 1, "strike": 0.01, "front_end_protection": False}
        for right in ("payer", "receiver")
    ]
    every = [
        mcsim.Index(**term),
        mcsim.CDS(name=1, **term),
        mcsim.KthToDefault(k=2, basket=(0, 1, 2, 3, 4), **term),
        mcsim.Tranche(coupon=0.01, **tranche),
        forward,
        forward.replace(id="reset", reset=True),
        forward.replace(id="whole forward", attach=0, detach=1, amortise_recoveries=True),
        forward.replace(id="whole reset", attach=0, detach=1, reset=True),
        levered,
        levered.replace(id="watched lss", loss_trigger=None, spread_trigger=0.02, value_trigger=0.7),
        *(mcsim.IndexOption(id=f"index {each['right']}", **each, **term) for each in rights),
        *(mcsim.TrancheOption(id=f"tranche {each['right']}", **each, **tranche) for each in rights),
    ]
    trades: list[Any] = []
    for trade in every:
        with suppress(mcsim.InputError):
            trades += scenario.replace(trades=[trade]).trades
    return trades


def _exact(scenario: mcsim.Scenario) -> Figures:
    with suppress(mcsim.InputError):
        return mcsim.price(scenario, method="analytic")
    figures: dict[str, Any] = {}
    for part in scenario.trades[:5], *([trade] for trade in scenario.trades[5:]):
        with suppress(mcsim.InputError):
            figures |= mcsim.price(scenario, part, method="analytic")
    return figures


def _identities(name: str, plain: Figures, exact: Figures) -> Iterator[Finding]:
    def total(label: str, reference: float, *parts: tuple[str, str, int]) -> Iterator[Finding]:
        if parts[0][0] in plain and parts[0][0] not in exact:
            figures = [(plain[trade][measure], sign) for trade, measure, sign in parts]
            value, stderr, bias = (
                sum(each) for each in zip(*((s * f.value, f.stderr, f.bias) for f, s in figures), strict=True)
            )
            yield Finding(_IDENTITY, f"{name} {label}", reference, value, bias, stderr)

    for lss in "lss", "watched lss":
        yield from total(
            f"{lss} and its gap risk make the tranche",
            exact["tranche"]["pv"].value,
            (lss, "pv", 1),
            (lss, "gap_risk", 1),
        )
    for kind, forward in ("index", "whole forward"), ("tranche", "forward"):
        parts = (f"{kind} payer", "pv", 1), (f"{kind} receiver", "pv", -1)
        yield from total(f"{kind} payer less receiver is the forward", exact[forward]["pv"].value, *parts)
    paid = exact["whole forward"]["protection"].value
    yield from total(
        "a reset of the whole pool pays every later loss", paid, ("whole reset", "protection", 1)
    )


def of_model(name: str, tier: Tier) -> Iterator[Finding]:
    scenario = CASES[name]
    if name.endswith("-ou") and not tier.full:
        scenario = scenario.replace(pool=scenario.pool.replace(names=25))
    scenario = scenario.replace(trades=_trades(scenario))
    exact, paths = _exact(scenario), tier.paths(400_000 if name.endswith("-ou") else 2_000_000)
    runs = {"none": mcsim.price(scenario, paths=paths, variance_reduction="none")}
    runs["auto"] = mcsim.price(
        scenario, [t for t in scenario.trades if tier.full or t.id in exact], paths=paths
    )
    for reduction, result in runs.items():
        for trade, figures in exact.items():
            for measure in (each for each in _MEASURES if each in figures):
                value = figures[measure].value
                yield finding_of(
                    _EXACT,
                    f"{name} {trade} {measure}, {reduction}",
                    value,
                    result[trade][measure],
                    1e-6 * abs(value),
                )
        yield from _identities(f"{name}, {reduction},", result, exact)


def findings(tier: Tier) -> Iterator[Finding]:
    for name in _NAMES if tier.full else _QUICK:
        yield from of_model(name, tier)
