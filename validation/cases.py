"""The published parameter sets, and the trades that reference.csv prices under them."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import mcsim

# Herbertsson (2008), Table 11.
_MODEL_2004 = mcsim.Contagion(
    base_intensity=0.003307,
    jumps=(0.00163, 0.008624, 0.01262, 0.02003, 0, 0.1379),
    breaks=(7, 13, 19, 25, 46),
)


def _book(maturity: float, lss_coupon: float) -> list[Any]:
    term: dict[str, Any] = {"maturity": maturity}
    mezzanine = {**term, "attach": 0.03, "detach": 0.06, "start": 2}
    senior = {**term, "attach": 0.22, "detach": 1}
    levered = {**senior, "coupon": lss_coupon, "leverage": 10}
    return [
        mcsim.Index(id="index", **term),
        *(
            mcsim.Tranche(id=f"{a}-{d}", attach=a / 100, detach=d / 100, coupon=0.05 * (a == 0), **term)
            for a, d in pairwise([0, 3, 6, 9, 12, 22])
        ),
        mcsim.Tranche(id="22-100-amortising", amortise_recoveries=True, **senior),
        mcsim.ForwardTranche(id="forward", **mezzanine),
        mcsim.ForwardTranche(id="forward-reset", reset=True, **mezzanine),
        mcsim.CDS(id="cds", accrual_on_default=True, **term),
        mcsim.KthToDefault(id="1-of-5", k=1, basket_size=5, accrual_on_default=True, **term),
        mcsim.KthToDefault(id="3-of-25", k=3, basket_size=25, accrual_on_default=True, **term),
        mcsim.KthToDefault(id="2-of-10", k=2, basket_size=10, **term),
        mcsim.LeveragedSuperSenior(id="lss-6", loss_trigger=0.06, **levered),
        mcsim.LeveragedSuperSenior(id="lss-12", loss_trigger=0.12, **levered),
    ]


def _case(example: str, **changes: Any) -> mcsim.Scenario:
    shipped = mcsim.load_scenario(Path(__file__).parents[1] / "scenarios" / f"{example}.toml")
    return shipped.replace(simulation=mcsim.Simulation(paths=2_000_000, seed=1), **changes)


CASES = {
    "contagion-2004": _case("itraxx-2006", trades=_book(5, 0.0002), model=_MODEL_2004),
    "contagion-2006": _case("itraxx-2006", trades=_book(5, 0.00014)),
    "contagion-2008": _case("itraxx-2008", trades=_book(5, 0.0066)),
    "clusters-2006": _case("clusters-2006", trades=_book(7, 0.00025)),
}
