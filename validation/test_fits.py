"""The papers' calibrations, from a cold start."""

import datetime

import numpy as np
import pytest

import mcsim
from tests.support import POOL, SCENARIOS, example


def sheet(day):
    return mcsim.load_quotes(SCENARIOS / f"itraxx-{day}.csv")


def errors(fit, kind=""):
    return np.array(
        [quote.error for quote in fit.quotes if not kind or (kind == "index") == ("index" in quote.quote)]
    )


@pytest.mark.parametrize(
    ("day", "papers"), [("2004-08-04", 0.039), ("2006-11-28", 1.534), ("2008-03-07", 13.79)]
)
def test_contagion_fits_as_well_as_herbertsson(day, papers):
    fit = mcsim.calibrate(example("compare-lss"), sheet(day), model="contagion", weights="equal")
    assert 1e4 * sum(abs(quote.model - quote.market) for quote in fit.quotes) <= papers


def test_clusters_fit_march_2006():
    assert mcsim.calibrate(example("calibrate-clusters")).squared_error <= 0.5


def test_clusters_fit_may_2005():
    """The paper prints no curve for that day, so the 2006 one stands in."""
    later = example("calibrate-clusters")
    years = [(day - datetime.date(2006, 3, 6)).days / 365 for day in later.market.curve.times]
    market = mcsim.Market(valuation_date="2005-05-13", curve=later.market.curve.replace(times=years))
    model, pool = {"kind": "gpl", "loss_units": 200}, POOL.replace(recovery=0.3)
    assert (
        mcsim.calibrate(later, sheet("2005-05-13"), model=model, pool=pool, market=market).quality == "good"
    )


def test_jump_cir_fits_all_maturities_as_well_as_paulot():
    fit = mcsim.calibrate(example("calibrate-jump-cir"))
    assert np.abs(errors(fit, "index")).max() < 1e-3
    assert (errors(fit, "tranche") ** 2).sum() <= 8.4


@pytest.mark.parametrize(("year", "quality"), [(2013, "good"), (2015, "good"), (2018, "fair")])
def test_jump_cir_fits_one_maturity(year, quality):
    """docs/calibration.md says why one ten-year tranche stays outside its bid and ask."""
    quotes = [quote for quote in sheet("2009-09-30") if quote.kind == "index" or quote.maturity.year == year]
    assert mcsim.calibrate(example("calibrate-jump-cir"), quotes).quality == quality
