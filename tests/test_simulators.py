"""Simulated paths against the analytic laws, at ordinary and at awkward parameters."""

import numpy as np
import pandas as pd
import pytest

import mcsim
from tests.support import (
    CALM,
    CLUSTERS,
    P_LIMIT,
    POOL,
    STIFF,
    chi_square_p,
    clusters,
    count_law,
    independent,
)

CASES = {
    "calm": (CALM, 125),
    "stiff": (STIFF, 125),
    "one name": (independent(0.2), 1),
    "near-certain default": (independent(1.2), 40),
    "contagion that dies out": (mcsim.Contagion(base_intensity=0.3, jumps=[-0.1, 0], breaks=[4]), 6),
    "clusters": (CLUSTERS, 125),
    "clusters beyond the pool": (clusters([1, 2, 2, 50], [2], [[1], [0.3], [0.2], [0.1]]), 7),
    "clusters with a pause": (clusters([2, 5], [1, 2, 3], [[0.5, 0.5, 0.5], [0, 0, 0.4]]), 30),
}


@pytest.mark.parametrize(("model", "names"), CASES.values(), ids=CASES)
def test_counts_follow_the_law(model, names):
    pool = mcsim.Pool(names=names, recovery=0.4)
    events = mcsim.simulate(model, pool=pool, horizon=8, paths=100_000, seed=1)
    for time in 0.6, 2.5, 5 if names < 125 else 8:
        counts = events[events.time <= time].groupby("path").defaults.last()
        observed, law = np.bincount(counts, minlength=names + 1), count_law(model, time, pool)
        assert chi_square_p(observed, law) > P_LIMIT
        assert not observed[law == 0].any()


@pytest.mark.parametrize("model", [STIFF, CLUSTERS])
def test_a_path_depends_only_on_its_seed_and_number(model):
    long = mcsim.simulate(model, pool=POOL, horizon=7, paths=40_000, seed=3)
    short = mcsim.simulate(model, pool=POOL, horizon=4, paths=1001, seed=3)
    cut = long[(long.path < 1001) & (long.time < 4)].reset_index(drop=True)
    pd.testing.assert_frame_equal(short, cut, check_exact=True)
    assert not short.equals(mcsim.simulate(model, pool=POOL, horizon=4, paths=1001, seed=4))


@pytest.mark.parametrize("model", [STIFF, clusters([1, 60], [1], [[2], [0.5]])])
def test_the_table_has_every_path_in_order(model):
    events = mcsim.simulate(model, pool=POOL, horizon=5, paths=20_000, seed=1)
    steps = events.diff()[events.path.diff() == 0]
    assert list(events.path[events.defaults == 0]) == list(range(20_000))
    assert (steps.time > 0).all() and (steps.defaults > 0).all()
    assert events.time.max() < 5 and events.defaults.max() == 125
    np.testing.assert_allclose(events.loss, events.defaults * 0.6 / 125, rtol=1e-15)


@pytest.mark.parametrize("model", [independent(0), clusters([1], [5], [[0]])])
def test_a_zero_intensity_gives_no_events(model):
    assert len(mcsim.simulate(model, pool=POOL, horizon=5, paths=1000)) == 1000
