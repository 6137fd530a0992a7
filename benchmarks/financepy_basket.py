"""Times FinancePy's Gaussian-copula basket. It is GPL and pins an old Numba, so this runs in its own Python.

Reads the basket as JSON on standard input, and prints seconds a path and the par spread on the last line.
"""

import json
import sys
import time

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_basket import CDSBasket
from financepy.utils.date import Date

TRIALS = 5_000  # each is two antithetic paths


def main() -> None:
    terms, today = json.load(sys.stdin), Date(20, 3, 2025)
    rates = FlatDiscountCurve(today, terms["rate"])
    curves = [
        CDSCurve(
            today, [CDS(today, today.add_years(5), hazard * (1 - recovery) * 360 / 365)], rates, recovery
        )
        for hazard, recovery in zip(terms["hazards"], terms["recoveries"], strict=True)
    ]
    correlations = np.where(np.eye(len(curves)), 1.0, terms["correlation"])
    basket, seconds = CDSBasket(today, today.add_years(5)), []
    for seed in range(5):
        began = time.perf_counter()
        *_, spread = basket.value_gaussian_mc(today, terms["k"], curves, correlations, rates, TRIALS, seed)
        seconds.append(time.perf_counter() - began)
    print(min(seconds) / (2 * TRIALS), spread * 365 / 360)


if __name__ == "__main__":
    main()
