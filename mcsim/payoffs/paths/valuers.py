"""What the rest of a swap is worth at a moment: from an exact table, or else by regression."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mcsim.engine.paths import LossPaths, Sightings
from mcsim.engine.regression import Fit, fit
from mcsim.engine.rehearsal import Rehearsal
from mcsim.engine.remaining import RemainingLegs
from mcsim.engine.states import StateSpace
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.payoffs.paths.midway import Moment, legs_until, sighted
from mcsim.payoffs.paths.weights import weights_of
from mcsim.payoffs.terms import TrancheTerms

Valuer = Callable[[Moment], tuple[Floats, Floats]]
"""Protection and annuity, discounted to today, after any coupon then due."""

Occasions = Callable[[LossPaths, Workspace], Sightings]
"""Paths and times like those at which a valuer will be asked."""

_HALVES = None, 0, 1
"""The fits: a fine one on all the examples, and a crude one on each half."""

VARIANTS = (0, True), (0, False), (1, True), (2, True)
"""Which fit decides, and whether a decision then earns the path's own cash flows or the fitted value.

The first is the price: a fit's error enters it only through a wrong decision, so only squared, and always
lowers an option. The others size the bias.
"""

EXACT = ((0, False),)


def from_tables(tables: Sequence[RemainingLegs], space: StateSpace) -> list[Valuer]:
    return [lambda at: space.read(tables, at.time, at.defaults, at.seen)]


def by_regression(
    swaps: Sequence[TrancheTerms], occasions: Occasions, rehearsal: Rehearsal, a_path: int = 1
) -> list[list[Valuer]]:
    """For each of `swaps`, which share a schedule, a valuer for each fit."""
    schedule, inputs_of = swaps[0].schedule, partial(_inputs, swaps[-1])

    def examples(paths: LossPaths, workspace: Workspace) -> Floats:
        when = occasions(paths, workspace)
        places, times = when.paths, when.last
        at = sighted(rehearsal.simulator, paths, when, workspace)
        weights = weights_of(paths, schedule, workspace)
        targets = []
        for swap in swaps:
            rest = legs_until(paths, weights, swap, places, np.inf) - legs_until(
                paths, weights, swap, places, times
            )
            targets += [rest[0], _limits(swap, at)[1] - rest[1]]
        years_left = schedule.maturity - times
        return np.column_stack([*(targets / (years_left * schedule.discount(times))), *inputs_of(at)])

    rows = rehearsal.rows(examples, a_path)
    inputs = rows[:, 2 * len(swaps) :]
    # A rate of loss over a short time is noisy, in inverse proportion to that time.
    return [
        [
            _fitted(swap, fit(inputs, rows[:, 2 * i : 2 * i + 2], inputs[:, 0], half), inputs_of)
            for half in _HALVES
        ]
        for i, swap in enumerate(swaps)
    ]


def _inputs(swap: TrancheTerms, at: Moment) -> Floats:
    """The tranche's own loss is one, as it has the kinks of the strikes."""
    years_left = swap.schedule.maturity - at.time + 0 * at.loss
    paid = swap.strikes.share(at.loss - swap.strikes.attach)
    return np.array([years_left, at.loss, at.defaulted, paid, *at.seen.T, *at.seen.T * years_left])


def _limits(swap: TrancheTerms, at: Moment) -> tuple[Floats, Floats]:
    """The most that protection can be worth, and the annuity if nothing more defaults."""
    paid, outstanding = swap.strikes.state(at.loss, at.defaulted, at.loss * swap.reset)
    schedule = swap.schedule
    coupons = schedule.annuities[np.searchsorted(schedule.dates[1:], at.time, "right")]
    return np.maximum(1 - paid, 0.0) * (outstanding != 0) * schedule.largest_discount, outstanding * coupons


def _fitted(swap: TrancheTerms, rates: Fit, inputs: Callable[[Moment], Floats]) -> Valuer:
    def value(at: Moment) -> tuple[Floats, Floats]:
        years_left, (most, riskless) = swap.schedule.maturity - at.time, _limits(swap, at)
        protection, forgone = rates(inputs(at)) * years_left * swap.schedule.discount(at.time)
        return np.clip(protection, 0.0, most), riskless - np.clip(forgone, 0.0, np.abs(riskless))

    return value
