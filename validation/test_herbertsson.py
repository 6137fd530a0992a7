"""Tables 2, 4 and 6 of Herbertsson (2008). Table 14 is in reference.csv."""

import pytest

import mcsim
from validation.cases import CASES

TOLERANCE = 0.0015
"""The paper prints its parameters to four digits, and its figures to three or four."""

both_methods = pytest.mark.parametrize("method", ["analytic", "monte-carlo"])

TRANCHELETS = {  # 0-1% and 1-2% as upfronts in %, the rest up to 11-12% in bp
    "contagion-2006": [47.89, 7.016, 245.8, 98.02, 54.53, 35.12, 24.23, 17.32, 12.68, 9.305, 6.668, 4.644],
    "contagion-2008": [73.39, 44.28, 1050, 682.4, 549.7, 475.4, 420.5, 369.3, 320.8, 275.2, 232.9, 194.1],
}
BASKETS = {  # first to fifth default, in bp
    ("contagion-2006", 5): [119, 9.61, 2.335, 1.764, 1.639],
    ("contagion-2006", 25): [513.7, 127.6, 37.61, 14, 6.69],
    ("contagion-2008", 5): [357.4, 127.3, 88.66, 82.34, 81.61],
    ("contagion-2008", 25): [1080, 482.8, 287.7, 200.7, 151.3],
}
TAILS = {  # the chance in % of a five-year loss of at least 3, 6, 9, 12, 22 and 60%
    "contagion-2004": [14.7, 4.976, 2.793, 1.938, 0.4485, 0.07997],
    "contagion-2006": [6.466, 1.509, 0.5935, 0.2212, 0.1674, 0.1265],
    "contagion-2008": [35.67, 22.26, 15.44, 9.552, 7.122, 7.108],
}


def assert_published(case, method, trades, measures, published):
    scales = {"upfront": 100, "par_spread": 1e4, "trigger_probability": 100}
    result = mcsim.price(CASES[case], trades, method=method)
    for figures, measure, printed in zip(result.values(), measures, published, strict=True):
        figure, value = figures[measure], printed / scales[measure]
        assert abs(figure.value - value) <= TOLERANCE * value + 4.5 * figure.stderr


@both_methods
@pytest.mark.parametrize("case", TRANCHELETS)
def test_table_2(case, method):
    trades = [mcsim.Tranche(attach=i / 100, detach=(i + 1) / 100, maturity=5, coupon=0.05) for i in range(12)]
    assert_published(case, method, trades, ["upfront"] * 2 + ["par_spread"] * 10, TRANCHELETS[case])


@both_methods
@pytest.mark.parametrize(("case", "size"), BASKETS)
def test_table_4(case, size, method):
    trades = [
        mcsim.KthToDefault(k=k, basket_size=size, maturity=5, accrual_on_default=True) for k in range(1, 6)
    ]
    assert_published(case, method, trades, ["par_spread"] * 5, BASKETS[case, size])


@both_methods
@pytest.mark.parametrize("case", TAILS)
def test_table_6(case, method):
    trades = [
        mcsim.LeveragedSuperSenior(attach=0.22, detach=1, maturity=5, leverage=1, loss_trigger=level)
        for level in (0.03, 0.06, 0.09, 0.12, 0.22, 0.6)
    ]
    assert_published(case, method, trades, ["trigger_probability"] * 6, TAILS[case])
