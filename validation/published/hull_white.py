"""The Gaussian copula tables of Hull and White (2004), in basis points, as QuantLib's tests record them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import mcsim
from validation.findings import Finding, Group, Printed, Tier, by_both_methods

_REASON = (
    "1.1 bp or 2.4%, as in QuantLib's tests of the same tables. It is a convention and not a derived bound: "
    "they print whole basis points, and leave the timing of payments open"
)
_TRANCHES = {0.1: [2279, 450, 89, 1], 0.3: [1487, 472, 203, 7]}
_BASKETS = {
    0.0: [603, 98, 12, 1, 0, 0, 0, 0, 0, 0],
    0.3: [440, 139, 53, 21, 8, 3, 1, 0, 0, 0],
    0.6: [293, 137, 79, 49, 31, 19, 12, 7, 3, 1],
}


def findings(tier: Tier) -> Iterator[Finding]:
    tranches: list[Any] = [
        mcsim.Tranche(id=f"{a}-{d}%", attach=a / 100, detach=d / 100, maturity=5)
        for a, d in pairwise([0, 3, 6, 10, 100])
    ]
    baskets: list[Any] = [mcsim.KthToDefault(id=f"{k} of 10", k=k, maturity=5) for k in range(1, 11)]
    for table, trades, names in (_TRANCHES, tranches, 100), (_BASKETS, baskets, 10):
        for correlation, values in table.items():
            scenario = mcsim.Scenario(
                model=mcsim.GaussianCopula(correlation=correlation),
                pool=mcsim.Pool(names=names, recovery=0.4, hazard_rate=0.01),
                market=mcsim.Market(rate=0.05),
            )
            rows = [
                Printed(t, "par_spread", v, max(1.1, 0.024 * v), 1e4)
                for t, v in zip(trades, values, strict=True)
            ]
            yield from by_both_methods(
                Group("Hull and White", _REASON), f"ρ {correlation}", scenario, rows, tier.paths(2 * 10**6)
            )
