"""Herbertsson (2008), from the parameters of his Table 11."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import mcsim
from validation.cases import CASES
from validation.findings import Finding, Group, Printed, Tier, by_both_methods

_TOLERANCE = 0.0015
_REASON = "0.15%: he prints his parameters to four digits, and his figures to three or four"
_SCALES = {"upfront": 100, "par_spread": 1e4, "trigger_probability": 100, "protection": 100}

# Five tranches, the index and the average CDS. The equity tranche is an upfront in %, and the rest are in bp.
_TABLE_1 = {
    2004: [27.6, 168, 70, 43, 20, 42.02, 41.98],
    2006: [14.5, 62.48, 18.07, 6.872, 3.417, 26.15, 26.13],
    2008: [46.5, 568, 370, 234, 149.9, 144.3, 143.8],
}
_TABLE_14 = {
    2004: [27.6, 167.9997, 70.0005, 42.9994, 20.0004, 42.0185],
    2006: [14.5001, 62.4778, 18.0727, 6.8718, 3.4169, 26.1464],
    2008: [46.5005, 567.9742, 369.9515, 233.9651, 149.9112, 144.2732],
}
_TABLE_2 = {  # 0-1% and 1-2% as upfronts, then up to 11-12%
    2006: [47.89, 7.016, 245.8, 98.02, 54.53, 35.12, 24.23, 17.32, 12.68, 9.305, 6.668, 4.644],
    2008: [73.39, 44.28, 1050, 682.4, 549.7, 475.4, 420.5, 369.3, 320.8, 275.2, 232.9, 194.1],
}
_TABLE_4 = {  # the first to fifth default, of 5, 10, 15, 20 and 25 names
    2006: [
        *(119, 9.61, 2.335, 1.764, 1.639),
        *(226.7, 30.6, 6.191, 2.616, 1.96),
        *(327.4, 58.88, 13.69, 4.853, 2.692),
        *(422.8, 91.71, 24.34, 8.69, 4.238),
        *(513.7, 127.6, 37.61, 14, 6.69),
    ],
    2008: [
        *(357.4, 127.3, 88.66, 82.34, 81.61),
        *(573.9, 217.7, 125.5, 94.95, 85.11),
        *(759, 310.4, 178, 123.5, 98.56),
        *(925.7, 398.7, 233.6, 160.9, 121.9),
        *(1080, 482.8, 287.7, 200.7, 151.3),
    ],
}
_TABLE_5 = {2006: [36.59, 3.257, 0.9526, 0.3636, 0.1812], 2008: [67.15, 27.66, 18.66, 12.05, 7.815]}
_TABLE_6 = {  # the chance in % of a five-year loss of at least 3, 6, 9, 12, 22 and 60%
    2004: [14.7, 4.976, 2.793, 1.938, 0.4485, 0.07997],
    2006: [6.466, 1.509, 0.5935, 0.2212, 0.1674, 0.1265],
    2008: [35.67, 22.26, 15.44, 9.552, 7.122, 7.108],
}
_TABLE_12 = {
    6.5: [143.7515, 143.3091],
    2.5: [143.0021, 142.5643],
    1.5: [142.3227, 141.8891],
}  # by the last jump


def _tranches(*strikes: int, upfronts: int) -> list[tuple[Any, str]]:
    return [
        (
            mcsim.Tranche(id=f"{a}-{d}%", attach=a / 100, detach=d / 100, maturity=5, coupon=0.05),
            "upfront" if d <= upfronts else "par_spread",
        )
        for a, d in pairwise(strikes)
    ]


_STANDARD = [
    *_tranches(0, 3, 6, 9, 12, 22, upfronts=3),
    (mcsim.Index(id="index", maturity=5), "par_spread"),
    (mcsim.CDS(id="cds", maturity=5, accrual_on_default=True), "par_spread"),
]


def _table(
    number: int,
    printed: dict[int, list[float]],
    figures: list[tuple[Any, str]],
    tier: Tier,
    label: str = "",
    **changes: Any,
) -> Iterator[Finding]:
    for year, values in printed.items():
        rows = [
            Printed(trade, measure, value, _TOLERANCE * value, _SCALES[measure])
            for (trade, measure), value in zip(figures, values, strict=True)
        ]
        scenario, group = (
            CASES[f"contagion-{year}"].replace(**changes),
            Group(f"Herbertsson, Table {number}", _REASON),
        )
        yield from by_both_methods(group, f"{year}{label}", scenario, rows, tier.paths(10**7))


def spreads(tier: Tier) -> Iterator[Finding]:
    yield from _table(1, _TABLE_1, _STANDARD, tier)


def tails(tier: Tier) -> Iterator[Finding]:
    triggers = [
        mcsim.LeveragedSuperSenior(
            id=f"{level}%", attach=0.22, detach=1, maturity=5, leverage=1, loss_trigger=level / 100
        )
        for level in (3, 6, 9, 12, 22, 60)
    ]
    yield from _table(6, _TABLE_6, [(trade, "trigger_probability") for trade in triggers], tier)


def findings(tier: Tier) -> Iterator[Finding]:
    yield from spreads(tier)
    yield from _table(2, _TABLE_2, _tranches(*range(13), upfronts=2), tier)
    baskets = [
        mcsim.KthToDefault(id=f"{k} of {size}", k=k, basket_size=size, maturity=5, accrual_on_default=True)
        for size in range(5, 30, 5)
        for k in range(1, 6)
    ]
    yield from _table(4, _TABLE_4, [(trade, "par_spread") for trade in baskets], tier)
    losses = [(trade, "protection") for trade, _ in _STANDARD[:5]]
    yield from _table(5, _TABLE_5, losses, tier, market=mcsim.Market(rate=0))
    yield from tails(tier)
    model: Any = CASES["contagion-2008"].model
    for jump, values in _TABLE_12.items():
        other = model.replace(jumps=[*model.jumps[:-1], jump])
        yield from _table(12, {2008: values}, _STANDARD[5:], tier, f", last jump {jump},", model=other)
    yield from _table(14, _TABLE_14, _STANDARD[:6], tier)
