"""The model columns of Tables 1 and 2 in Paulot (2009): iTraxx Europe Series 9 on 30 September 2009."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import Any

import mcsim
from validation.cases import example
from validation.findings import Finding, Group, Printed, Tier, by_both_methods, known_gap

_REASON = "0.1 bid-ask, and 10 bp of the index's price: he prints no discount curve, so one is assumed"
_KEYS = "initial", "level", "speed", "volatility", "jump_rate", "jump_shape", "jump_scale", "wipeout_rate"
_GLOBAL = (7.115, 0.1846, 4.303, 0.9085, 0.08774, 10, 5.704, 0.005865), (0.766, 1.268, 1.111)
_SINGLE = {
    2013: ((1.013, 0.01748, 0.4076, 0.06084, 0.1049, 5, 1.622, 0.004045), (0.996, 1.104, 0.936)),
    2015: ((1.815, 0.03061, 0.7135, 0.1065, 0.09124, 18, 0.6226, 0.005947), (0.851, 1.193, 1.056)),
    2018: ((6.379, 0.3463, 8.075, 1.205, 0.07845, 35, 3.131, 0.006013), (0.834, 1.215, 1.063)),
}
# By the year of maturity. Three upfronts in per cent over 500 bp, then two spreads in basis points.
_TABLES = {
    1: {
        2013: [36.10, 1.49, -7.44, 127.20, 54.92],
        2015: [45.52, 8.55, -5.13, 200.01, 80.48],
        2018: [52.94, 14.93, -2.33, 259.85, 105.07],
    },
    2: {
        2013: [36.78, 2.79, -6.98, 148.44, 57.61],
        2015: [45.80, 8.05, -5.59, 196.29, 81.40],
        2018: [52.52, 14.90, -1.92, 245.97, 100.31],
    },
}
_BID_ASKS = {
    2013: [1.06, 1.06, 0.88, 12, 8],
    2015: [1.06, 1.12, 0.88, 12, 8],
    2018: [1.06, 1.12, 0.88, 11.5, 8],
}
_INDEX = {
    2013: (0.0165, -2.505),
    2015: (0.017, -3.487),
    2018: (0.0175, -4.985),
}  # coupon, and upfront in per cent


def findings(tier: Tier) -> Iterator[Finding]:
    for number, table in _TABLES.items():
        for year, values in table.items():
            parameters, slopes = _GLOBAL if number == 1 else _SINGLE[year]
            clock = {"knots": [date(each, 6, 20) for each in _INDEX], "slopes": slopes}
            model = {"kind": "jump-cir", **dict(zip(_KEYS, parameters, strict=True)), "clock": clock}
            term: dict[str, Any] = {"maturity": date(year, 6, 20)}
            rows = [
                Printed(
                    mcsim.Index(id="index", coupon=_INDEX[year][0], **term),
                    "upfront",
                    _INDEX[year][1],
                    0.1,
                    100,
                )
            ]
            for (a, d), value, width in zip(
                pairwise([0, 3, 6, 9, 12, 22]), values, _BID_ASKS[year], strict=True
            ):
                trade = mcsim.Tranche(id=f"{a}-{d}%", attach=a / 100, detach=d / 100, coupon=0.05, **term)
                rows.append(
                    Printed(
                        trade,
                        "upfront" if d <= 9 else "par_spread",
                        value,
                        width / 10,
                        100 if d <= 9 else 1e4,
                    )
                )
            scenario, group = (
                example("calibrate-jump-cir").replace(model=model),
                Group(f"Paulot, Table {number}", _REASON),
            )
            for finding in by_both_methods(group, str(year), scenario, rows, tier.paths(2 * 10**6)):
                yield known_gap(finding, 0.35) if finding.name.startswith("2018 index") else finding
