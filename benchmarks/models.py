"""Every model's speed on the same book, how that grows with the pool, and the copula against FinancePy."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import mcsim
from benchmarks.figure import Figure
from benchmarks.timing import DRAWS, drawing, example, pricing, ready, timed

_FINANCEPY = "FINANCEPY_PYTHON"


def _books(scale: int) -> dict[str, tuple[mcsim.Scenario, int, float]]:
    """For 125 × `scale` names with the same risk each: the book, the paths to time and the target."""
    book = example("itraxx-2006").replace(pool=mcsim.Pool(names=125 * scale, recovery=0.4))
    crises, clusters, gamma = (
        example(name).model for name in ("jump-cir-2009", "clusters-2006", "time-changed")
    )
    assert isinstance(crises, mcsim.JumpCIR) and isinstance(clusters, mcsim.GeneralizedPoisson)
    crises = crises.replace(
        **{key: scale * getattr(crises, key) for key in ("initial", "level", "jump_scale")},
        volatility=scale**0.5 * crises.volatility,
    )
    clusters = clusters.replace(
        intensity=clusters.intensity.replace(
            cumulated=scale * np.array(dict(clusters.intensity)["cumulated"])
        )
    )
    inverse = gamma.replace(
        idiosyncratic=mcsim.InverseGaussianOU(speed=3, a=0.16, b=0.6, initial=0.25),
        common=mcsim.InverseGaussianOU(speed=0.22, a=0.32, b=1.12, initial=0.036),
    )
    unequal = book.pool.replace(
        hazard_rate=np.geomspace(0.003, 0.022, 125 * scale),
        recovery=[0.25, 0.4, 0.4, 0.35, 0.55] * 25 * scale,
        weights=[1, 2, 1, 0.5, 1] * 25 * scale,
    )
    return {
        "Clusters 2006": (book.replace(model=clusters), 1_000_000, 25),
        "Jump-CIR, global set": (book.replace(model=crises), 400_000, 100),
        "Copula, unequal names": (book.replace(model=example("copula").model, pool=unequal), 150_000, 220),
        "Gamma-OU names": (book.replace(model=gamma), 100_000, 450),
        "IG-OU names": (book.replace(model=inverse), 100_000, 450),
        "Gamma-OU names, direct": (book.replace(model=gamma.replace(sampler="direct")), 25_000, 2000),
        "IG-OU names, direct": (book.replace(model=inverse.replace(sampler="direct")), 25_000, 2000),
    }


def model_speeds() -> Iterator[Figure]:
    small, large = _books(1), _books(10)
    jobs = {name: pricing(book, paths) for name, (book, paths, _) in small.items()}
    for name, (_, paths, _) in small.items():  # the set-up is not a cost of each path
        jobs[f"small {name}"] = ready(small[name][0], paths)[0]
        jobs[f"large {name}"] = ready(large[name][0], paths // 10)[0]
    seconds = timed({"draw": drawing(), **jobs}, rounds=10)
    for name, (_, paths, target) in small.items():
        yield Figure(
            f"{name}, draws a path", seconds[name] / paths / (seconds["draw"] / DRAWS), at_most=target
        )
        yield Figure(
            "  times as long for ten times the names",
            10 * seconds[f"large {name}"] / seconds[f"small {name}"],
            at_most=10,
        )


def against_financepy() -> Iterator[Figure]:
    if _FINANCEPY not in os.environ:
        sys.exit(f"set {_FINANCEPY} to a Python that has FinancePy, as `make benchmark` does")
    book, paths, _ = _books(1)["Copula, unequal names"]
    basket = book.replace(trades=[mcsim.KthToDefault(k=5, maturity=5)])
    terms = {
        "k": 5,
        "rate": book.market.rate,
        "correlation": dict(book.model)["correlation"],
        "hazards": book.pool.hazard_rate,
        "recoveries": book.pool.recovery,
    }
    script = Path(__file__).with_name("financepy_basket.py")
    run = partial(subprocess.run, capture_output=True, text=True, check=True)
    theirs, spread = map(
        float, run([os.environ[_FINANCEPY], script], input=json.dumps(terms)).stdout.split()[-2:]
    )
    exact = mcsim.price(basket, method="analytic")["kth-to-default"]["par_spread"].value
    if abs(spread / exact - 1) > 0.1:  # its noise is 2%
        sys.exit(f"FinancePy gives {spread}, not {exact}")
    ours = timed({"basket": pricing(basket, paths)}, rounds=5)["basket"] / paths
    yield Figure(
        "Fifth default of 125 unequal names, times faster than FinancePy", theirs / ours, at_least=100
    )
