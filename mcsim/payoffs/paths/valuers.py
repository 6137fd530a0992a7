"""What the rest of a swap is worth at a moment: from an exact table, or else by regression."""

from collections.abc import Callable, Sequence

import numpy as np

from mcsim.engine.paths import LossPaths, Sightings
from mcsim.engine.regression import Fit, fit
from mcsim.engine.rehearsal import Rehearsal
from mcsim.engine.states import StateSpace
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.payoffs.exact.remaining import remaining_tables
from mcsim.payoffs.paths.midway import Moment, legs_until, sighted
from mcsim.payoffs.paths.weights import weights_of
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import TrancheTerms

Valuer = Callable[[Moment], tuple[Floats, Floats]]
"""Protection and annuity, discounted to today, after any coupon then due."""

Occasions = Callable[[LossPaths, Workspace], Sightings]
"""Paths and times like those at which a valuer will be asked."""

FINE, CRUDE = range(2)

VARIANTS = (FINE, True), (FINE, False), (CRUDE, True)
"""Which fit decides, and whether a decision then earns the path's own cash flows or the fitted value.

The first is the price: a fit's error enters it only through a wrong decision, so only squared, and always
lowers an option. The others size the bias.
"""

EXACT = ((FINE, False),)


def from_tables(
    terms: TrancheTerms, space: StateSpace, setting: Setting, states: range | None = None
) -> list[Valuer]:
    tables = remaining_tables(terms, space, setting, states)
    return [lambda at: space.read(tables, at.time, at.defaults, at.seen)]


def by_regression(
    swaps: Sequence[TrancheTerms], occasions: Occasions, rehearsal: Rehearsal, a_path: int = 1
) -> list[list[Valuer]]:
    """For each of `swaps`, which share a schedule, the fine fit and the crude one."""
    schedule = swaps[0].schedule

    def examples(paths: LossPaths, workspace: Workspace) -> Floats:
        when = occasions(paths, workspace)
        places, times = when.paths, when.last
        at, weights = (
            sighted(rehearsal.simulator, paths, when, workspace),
            weights_of(paths, schedule, workspace),
        )
        targets = []
        for swap in swaps:
            rest = legs_until(paths, weights, swap, places, np.inf) - legs_until(
                paths, weights, swap, places, times
            )
            targets += [rest[0], _limits(swap, at)[1] - rest[1]]
        years_left = schedule.maturity - times
        return np.column_stack(
            [*(targets / (years_left * schedule.discount(times))), _inputs(at, years_left)]
        )

    rows = rehearsal.rows(examples, a_path)
    inputs = rows[:, 2 * len(swaps) :]
    # A rate of loss over a short time is noisy, in inverse proportion to that time.
    return [
        [
            _fitted(swap, fit(inputs, rows[:, 2 * i : 2 * i + 2], inputs[:, 0], crude=crude))
            for crude in (False, True)
        ]
        for i, swap in enumerate(swaps)
    ]


def _inputs(at: Moment, years_left: Floats) -> Floats:
    years_left = years_left + np.zeros(len(at.loss))
    return np.column_stack([years_left, at.loss, at.defaulted, at.seen, at.seen * years_left[:, None]])


def _limits(swap: TrancheTerms, at: Moment) -> tuple[Floats, Floats]:
    """The most that protection can be worth, and the annuity if nothing more defaults."""
    paid, outstanding = swap.strikes.state(at.loss, at.defaulted, at.loss * swap.reset)
    schedule = swap.schedule
    coupons = schedule.annuities[np.searchsorted(schedule.dates[1:], at.time, "right")]
    return np.maximum(1 - paid, 0.0) * (outstanding != 0) * schedule.largest_discount, outstanding * coupons


def _fitted(swap: TrancheTerms, rates: Fit) -> Valuer:
    def value(at: Moment) -> tuple[Floats, Floats]:
        years_left, (most, riskless) = swap.schedule.maturity - at.time, _limits(swap, at)
        protection, forgone = rates(_inputs(at, years_left)).T * years_left * swap.schedule.discount(at.time)
        return np.clip(protection, 0.0, most), riskless - np.clip(forgone, 0.0, np.abs(riskless))

    return value
