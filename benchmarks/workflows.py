"""What stresses and fits cost."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mcsim
from benchmarks.figure import Figure
from benchmarks.timing import example, pricing, timed

_PATHS = 2 * 10**6


def stress_costs() -> Iterator[Figure]:
    book = example("itraxx-2006")
    sizes = np.linspace(0.96, 1.04, 4).tolist()
    keys = "model.base_intensity", "model.jumps", "model.jumps[1]", "pool.recovery", "market.rate"
    stresses = [{"id": key, "ladder": {"scale": {key: sizes}}} for key in keys]
    jobs: dict[str, Callable[[], object]] = {
        "stress": partial(mcsim.stress, book, stresses, paths=_PATHS, threads=1),
        "default": partial(mcsim.price, book, paths=_PATHS, threads=1),
        "plain": pricing(book, _PATHS),
    }
    for count in 100, 1000:
        strikes = np.arange(count) % 100 * 0.002
        trades = [mcsim.Tranche(attach=each, detach=each + 0.03, maturity=5) for each in strikes.tolist()]
        jobs[f"{count} trades"] = partial(
            mcsim.stress, book.replace(trades=trades), stresses[:1], paths=_PATHS // 4, threads=1
        )
    seconds = timed(jobs, rounds=5)
    yield Figure("20 stresses, in runs of price", seconds["stress"] / seconds["default"], at_most=21)
    yield Figure("  in runs with no variance reduction", seconds["stress"] / seconds["plain"], at_most=21)
    yield Figure(
        "Stressing 1,000 trades, over 100", seconds["1000 trades"] / seconds["100 trades"], at_most=10
    )


def fit_times() -> Iterator[Figure]:
    sheet = example("compare-lss")
    for name, scenario, kind, target in [
        ("Contagion, 7 quotes", sheet, "contagion", 1.5),
        ("Clusters, 18 quotes", example("calibrate-clusters"), "gpl", 60),
        ("Jump-CIR, 18 quotes", example("calibrate-jump-cir"), "jump-cir", 60),
        ("Time-changed names, 7 quotes", sheet, "time-changed", 60),
        ("Base correlation, 7 quotes", sheet.replace(trades=()), "gaussian-copula", 60),
    ]:
        began = time.perf_counter()
        mcsim.calibrate(scenario, model=kind)
        yield Figure(f"{name}: seconds to fit from a cold start", time.perf_counter() - began, at_most=target)
