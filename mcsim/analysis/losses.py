"""The pool's loss by horizon: its distribution, its tail, and what tranches expect to lose."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from datetime import date
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from mcsim.analysis.outcome import Outcome
from mcsim.analysis.scenario import Scenario, assemble
from mcsim.analysis.simulate import horizon_of
from mcsim.engine.blocks import batch_size, run_blocks, tapering_blocks, thread_count
from mcsim.engine.estimates import FEW_PATHS, UNREACHED
from mcsim.engine.model import Model
from mcsim.engine.progress import progress_bar
from mcsim.inputs.arrays import Floats, Ints
from mcsim.inputs.errors import located
from mcsim.inputs.fields import fraction, read_each
from mcsim.market.holdings import Holdings
from mcsim.market.market import Market
from mcsim.market.pool import Pool
from mcsim.payoffs.contract import Contract
from mcsim.payoffs.terms import Strikes
from mcsim.payoffs.tranche import Tranched

_LEVELS = 0.95, 0.99, 0.999
_STANDARD_STRIKES = (0, 0.03), (0.03, 0.06), (0.06, 0.09), (0.09, 0.12), (0.12, 0.22), (0.22, 1)
_Z = 1.959964
_FEWEST_PATHS = 10


@dataclass(frozen=True, kw_only=True)
class LossFigure:
    """`low` and `high` bound a 95% confidence interval."""

    horizon: float
    measure: Literal["expected_loss", "quantile", "expected_shortfall", "tranche_loss", "probability"]
    level: float | None = None  # of confidence; or for a probability, the top of its band of loss
    attach: float | None = None
    detach: float | None = None
    value: float
    stderr: float
    low: float
    high: float
    warning: str = ""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Losses(Outcome):
    """Its probabilities are the model's, and so risk-neutral if that was fitted to prices."""

    _COMMAND: ClassVar = "losses"
    _INDEX: ClassVar = ("measure", "horizon")

    figures: tuple[LossFigure, ...]

    def _rows(self) -> list[dict[str, Any]]:
        return [asdict(figure) | {"probabilities": "risk-neutral"} for figure in self.figures]

    def _content(self) -> dict[str, Any]:
        simulation, figures = self.scenario.simulation, [asdict(figure) for figure in self.figures]
        return {
            "probabilities": "risk-neutral",
            "paths": simulation.paths,
            "seed": simulation.seed,
            "figures": figures,
        }


def losses(
    subject: Scenario | Model | None = None,
    /,
    trades: Sequence[Contract] | None = None,
    *,
    model: Model | None = None,
    pool: Pool | None = None,
    market: Market | None = None,
    horizons: Sequence[float | str | date] | None = None,
    levels: Sequence[float | str] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Losses:
    """The pool's undiscounted loss, past losses included, at each of `horizons`.

    By default those are each year up to the longest maturity. `levels` are for quantiles and expected
    shortfall, and the strikes are those of `trades`. The other arguments are those of `price`.
    """
    from mcsim.engine.histograms import block_histogram

    began, parts = time.perf_counter(), {"trades": trades, "model": model, "pool": pool, "market": market}
    scenario, warnings = assemble(subject, {"paths": paths, "seed": seed}, **parts)._plainly_sampled(paths)
    times, count, holdings = (
        _horizons(scenario, horizons),
        scenario.simulation.paths,
        scenario._setting().holdings,
    )
    with located("levels"):
        tails: list[float] = sorted(
            set(read_each(_LEVELS if levels is None else levels, fraction(1e-6, 1, below=True).func, 1, 20))
        )
    workers, simulator, total = thread_count(threads), scenario._simulator(times[-1]), None
    task = partial(block_histogram, simulator, times, size := batch_size(simulator))
    with (
        progress_bar("Simulating", count, progress) as report,
        closing(run_blocks(task, tapering_blocks(range(count), 4 * size), workers)) as results,
    ):
        for block, part in results:
            total = total.merged(part) if total else part
            report(block.stop)
    assert total
    strikes = (
        sorted({(t.attach, t.detach) for t in scenario.trades if isinstance(t, Tranched)})
        or _STANDARD_STRIKES
    )
    figures = [
        figure
        for row, horizon in enumerate(times.tolist())
        for figure in _Seen(horizon, holdings, *(each[row, total.counts[row] > 0] for each in total)).figures(
            tails, strikes
        )
    ]
    if any(figure.warning for figure in figures if figure.measure != "probability"):
        warnings.append(
            "few paths or none decide some of these figures, so their intervals are rough; use more paths"
        )
    return Losses(
        scenario=scenario,
        figures=tuple(figures),
        warnings=tuple(warnings),
        seconds=time.perf_counter() - began,
    )


def _horizons(scenario: Scenario, given: object) -> Floats:
    if given is None:
        last = horizon_of(scenario, None)
        return np.append(np.arange(1.0, last - 0.01), last)
    with located("horizons"):
        return np.unique(read_each(given, lambda each: horizon_of(scenario, each, key=()), 1, 120))


def loss_bands(values: Floats, holdings: Holdings) -> tuple[Ints, float]:
    """Each loss's band, counting up from today's, and their width: one default, if that has one size."""
    step = holdings.steps.weight * holdings.steps.severity
    width = step if holdings.alike and not holdings.random_recovery and step >= 1e-3 else 0.005
    return np.maximum(np.ceil((values - holdings.loss) / width - 1e-6), 0).astype(int), width


class _Seen(NamedTuple):
    """At one horizon: the cells that some path is in."""

    horizon: float
    holdings: Holdings
    counts: Floats
    sums: Floats
    squares: Floats
    lowest: Floats
    highest: Floats

    @property
    def paths(self) -> float:
        return float(self.counts.sum())

    @property
    def means(self) -> Floats:
        return np.clip(self.sums / self.counts, self.lowest, self.highest)  # rounding

    @property
    def most(self) -> float:
        """That the pool can lose."""
        holdings = self.holdings
        severities = 1.0 if holdings.random_recovery else holdings.severities
        return min(holdings.loss + float((holdings.weights * severities).sum()), 1.0)

    def figures(
        self, levels: Sequence[float], strikes: Sequence[tuple[float, float]]
    ) -> Iterator[LossFigure]:
        yield self._figure(*self._layer(0.0, 1.0), measure="expected_loss")
        for level in levels:
            yield (quantile := self._quantile(level))
            excess, stderr, warning = self._layer(quantile.value, 2.0)
            scale = (2 - quantile.value) / (1 - level)
            warning = quantile.warning or (warning if quantile.low < self.most - 1e-12 else "")
            yield self._figure(
                quantile.value + scale * excess,
                scale * stderr,
                warning,
                measure="expected_shortfall",
                level=level,
            )
        for attach, detach in strikes:
            yield self._figure(
                *self._layer(attach, detach), measure="tranche_loss", attach=attach, detach=detach
            )
        bands, width = loss_bands(self.means, self.holdings)
        for band, count in enumerate(np.bincount(bands, self.counts).tolist()):
            if count:
                chance, top = count / self.paths, round(self.holdings.loss + band * width, 12)
                stderr = math.sqrt(chance * (1 - chance) / self.paths)
                yield self._figure(
                    chance, stderr, FEW_PATHS * (count < _FEWEST_PATHS), measure="probability", level=top
                )

    def _figure(self, value: float, stderr: float, warning: str, **keys: Any) -> LossFigure:
        low, high = max(value - _Z * stderr, 0.0), min(value + _Z * stderr, 1.0)
        return LossFigure(
            horizon=self.horizon, value=value, stderr=stderr, low=low, high=high, warning=warning, **keys
        )

    def _layer(self, attach: float, detach: float) -> tuple[float, float, str]:
        """The mean share lost between two strikes, its error, and any warning."""
        share, paths = Strikes(attach, detach, False).share, self.paths
        shares = share(self.means - attach)
        mean, inside = (
            float(shares @ self.counts / paths),
            (shares > 0) & (shares < 1) & (self.lowest < self.highest),
        )
        within = np.maximum(self.squares - self.sums * self.means, 0.0) @ inside / (detach - attach) ** 2
        scatter = (shares - mean) ** 2 @ self.counts + within
        least, most = share(np.array([self.holdings.loss, self.most]) - attach)
        reached = self.counts @ (shares > least)
        rough = most > least and (
            reached < _FEWEST_PATHS or scatter < _FEWEST_PATHS * np.abs(shares - mean).max() ** 2
        )
        stderr = math.sqrt(scatter / (paths - 1) / paths + rough * ((most - least) / paths) ** 2)
        return mean, stderr, (FEW_PATHS if reached else UNREACHED) if rough else ""

    def _quantile(self, level: float) -> LossFigure:
        """The interval is from order statistics, and so holds for any law."""
        from scipy.stats import binom

        ranks, paths = np.cumsum(self.counts), self.paths
        rank, (below, above) = math.ceil(level * paths - 1e-9), binom.interval(0.95, paths, level)
        cell, first, last = np.searchsorted(ranks, [rank, below, above + 1])
        passed = (rank - ranks[cell] + self.counts[cell] - 1) / max(self.counts[cell] - 1, 1)
        low = float(self.lowest[first]) if below else self.holdings.loss
        high = float(self.highest[last]) if above < paths else self.most
        return LossFigure(
            horizon=self.horizon,
            measure="quantile",
            level=level,
            value=float(self.lowest[cell] + passed * (self.highest[cell] - self.lowest[cell])),
            stderr=(high - low) / 2 / _Z,
            low=low,
            high=high,
            warning=FEW_PATHS * (paths * (1 - level) < _FEWEST_PATHS),
        )
