"""Pricing from base correlations, and implying them from prices."""

from itertools import pairwise

import pytest

import mcsim
from tests.catalogue import copula, pool
from tests.support import MARKET, figures

POOL = pool(50, hazard_rate=[0.004, 0.02] * 25)
CURVE = mcsim.BaseCorrelation(detach=["3%", "7%", "15%"], values=["47%", "57%", "69%"])
TRANCHES = [
    mcsim.Tranche(id=f"{a}-{d}", attach=a / 100, detach=d / 100, maturity=3, coupon=0.01)
    for a, d in pairwise([0, 3, 7, 15])
]


def pv(correlation, attach, detach):
    trade = mcsim.Tranche(attach=attach, detach=detach, maturity=3, coupon=0.01, notional=detach - attach)
    return figures(copula(correlation), [trade], pool=POOL)[0]["pv"].value


def quoted(*prices):
    return [trade.replace(expected=price) for trade, price in zip(TRANCHES, prices, strict=False)]


def test_a_tranche_is_the_difference_of_two_base_tranches():
    assert pv(CURVE, 0.05, 0.15) == pytest.approx(pv(0.69, 0, 0.15) - pv(0.52, 0, 0.05), rel=1e-9)


def test_the_whole_capital_structure_adds_up_to_the_index():
    [index] = figures(copula(0), [mcsim.Index(maturity=3, coupon=0.01)], pool=POOL)
    assert sum(pv(CURVE, *strikes) for strikes in pairwise([0, 0.03, 0.1, 1])) == pytest.approx(
        index["pv"].value, rel=1e-8
    )


def test_prices_imply_the_curve_that_made_them():
    priced = figures(copula(CURVE), TRANCHES, pool=POOL)
    prices = [
        {m: each[m].value} for each, m in zip(priced, ["upfront", "par_spread", "upfront"], strict=True)
    ]
    implied = mcsim.implied_base_correlation(trades=quoted(*prices)[::-1], pool=POOL, market=MARKET)
    assert implied.detach == CURVE.detach
    assert implied.values == pytest.approx(CURVE.values, abs=1e-7)


def test_a_curve_that_admits_arbitrage_is_flagged():
    steep = copula({"detach": [0.03, 0.07], "values": [0, 0.95]})
    [warning] = mcsim.price(steep, TRANCHES[:2], pool=POOL, market=MARKET, method="analytic").warnings
    assert "3-7" in warning and "arbitrage" in warning


@pytest.mark.parametrize(
    ("trades", "phrase"),
    [
        (quoted({"upfront": 0.9}), r'"0-3"\].expected: this price is too high'),
        (quoted({"upfront": 0.3}, {"upfront": -0.5}), r'"3-7"\].expected: this price is too low'),
        (quoted({"upfront": 0.3}, {"annuity": 2}), "give one price"),
        (quoted({"upfront": 0.3}, {"upfront": 0})[1:], "add or use one from 0%"),
        (
            [*quoted({"upfront": 0.3}), TRANCHES[1].replace(maturity=5, expected={"upfront": 0})],
            "one maturity",
        ),
        (
            [TRANCHES[0].replace(detach=0.6, expected={"upfront": 0}, amortise_recoveries=False)],
            "hardly depends",
        ),
        ([mcsim.Index(maturity=3)], "only a tranche"),
        ([], "nothing to fit"),
    ],
)
def test_prices_that_imply_no_curve_are_refused(trades, phrase):
    with pytest.raises(mcsim.InputError, match=phrase):
        mcsim.implied_base_correlation(trades=trades, pool=POOL, market=MARKET)


def test_strikes_that_past_losses_have_passed_need_no_correlation():
    seasoned, curve = pool(50, hazard_rate=0.02, defaults=3), copula({"detach": [0.07], "values": [0.4]})
    [priced] = figures(curve, TRANCHES[1:2], pool=seasoned)
    trades = [TRANCHES[1].replace(expected={"upfront": priced["upfront"].value})]
    assert mcsim.implied_base_correlation(
        trades=trades, pool=seasoned, market=MARKET
    ).values == pytest.approx([0.4])


def test_a_price_that_two_correlations_give_is_refused():
    """At a negative rate a later loss is worth more, and correlation delays the first."""
    trades = [mcsim.Tranche(attach=0, detach=0.03, maturity=10, coupon=0.01, expected={"upfront": 1.015})]
    with pytest.raises(mcsim.InputError, match="both give this price"):
        mcsim.implied_base_correlation(
            trades=trades, pool=pool(50, hazard_rate=0.08), market=mcsim.Market(rate=-0.03)
        )
