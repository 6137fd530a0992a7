"""What an LSS costs a path, with its set-up apart."""

from collections.abc import Iterator
from typing import Any

import mcsim
from benchmarks.figure import Figure
from benchmarks.timing import DRAWS, drawing, example, ready, timed

_TRANCHE = mcsim.Tranche(attach=0.22, detach=1, maturity=5, coupon=0.001)
_LOSS = mcsim.LeveragedSuperSenior(
    attach=0.22, detach=1, maturity=5, coupon=0.001, leverage=10, loss_trigger=0.06
)

# The example, the paths to time, a spread trigger, and the target in draws a path.
_MODELS = {
    "Contagion 2006": ("itraxx-2006", 1_000_000, 0.01, 100),
    "Contagion 2008": ("itraxx-2008", 300_000, 0.06, 100),
    "Clusters 2006": ("clusters-2006", 500_000, 0.0065, 100),
    "Jump-CIR": ("jump-cir-2009", 100_000, 0.025, 1000),
    "Time-changed names": ("time-changed", 15_000, 0.025, 6000),
}


def lss_speeds() -> Iterator[Figure]:
    for name, (source, paths, spread, target) in _MODELS.items():
        trades: dict[str, Any] = {
            "watched": _LOSS.replace(loss_trigger=None, spread_trigger=spread, value_trigger=0.5)
        }
        if target < 6000:
            trades |= {"plain": _TRANCHE, "loss": _LOSS}
        books = {key: example(source).replace(trades=[trade]) for key, trade in trades.items()}
        mcsim.price(
            books["watched"].replace(trades=[books["watched"].trades[0].replace(maturity=1)]), paths=1000
        )  # compiles
        jobs = {key: ready(book, paths) for key, book in books.items()}
        seconds = timed({"draw": drawing()} | {key: job for key, (job, _) in jobs.items()}, rounds=8)
        draws = seconds["watched"] / paths / (seconds["draw"] / DRAWS)
        yield Figure(f"{name}, LSS with spread and value triggers, draws a path", draws, at_most=target)
        yield Figure("  its set-up, seconds", jobs["watched"][1])
        if "loss" in jobs:
            yield Figure(
                "  with a loss trigger, over the plain tranche", seconds["loss"] / seconds["plain"], at_most=2
            )
