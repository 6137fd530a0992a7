"""The Gaussian copula tables of Hull and White (2004), in basis points, as QuantLib's tests record them."""

from itertools import pairwise

import pytest

import mcsim

TRANCHES = {0.1: [2279, 450, 89, 1], 0.3: [1487, 472, 203, 7]}
BASKETS = {
    0.0: [603, 98, 12, 1, 0, 0, 0, 0, 0, 0],
    0.3: [440, 139, 53, 21, 8, 3, 1, 0, 0, 0],
    0.6: [293, 137, 79, 49, 31, 19, 12, 7, 3, 1],
}


def assert_reproduces(printed, trades, names, correlation, method):
    result = mcsim.price(
        mcsim.GaussianCopula(correlation=correlation),
        trades,
        pool=mcsim.Pool(names=names, recovery=0.4, hazard_rate=0.01),
        market=mcsim.Market(rate=0.05),
        method=method,
    )
    for theirs, measures in zip(printed, result.values(), strict=True):
        ours = measures["par_spread"]
        assert abs(1e4 * ours.value - theirs) <= max(1.1, 0.024 * theirs) + 4.5e4 * ours.stderr


@pytest.mark.parametrize("method", ["analytic", "monte-carlo"])
@pytest.mark.parametrize("correlation", TRANCHES)
def test_tranches_of_a_hundred_names(correlation, method):
    trades = [mcsim.Tranche(attach=a, detach=d, maturity=5) for a, d in pairwise([0, 0.03, 0.06, 0.1, 1])]
    assert_reproduces(TRANCHES[correlation], trades, 100, correlation, method)


@pytest.mark.parametrize("method", ["analytic", "monte-carlo"])
@pytest.mark.parametrize("correlation", BASKETS)
def test_kth_to_default_of_ten_names(correlation, method):
    trades = [mcsim.KthToDefault(k=k, maturity=5) for k in range(1, 11)]
    assert_reproduces(BASKETS[correlation], trades, 10, correlation, method)
