"""The LSS, path by path: the tranche's cash flows until it ends, then the capped unwind."""

from typing import NamedTuple

import numpy as np

from mcsim.engine.elementary import exp
from mcsim.engine.estimates import Sample, ratio
from mcsim.engine.jit import inlined, kernel
from mcsim.engine.lookup import last_at_or_below, remaining_at
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.remaining import RemainingLegs
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.holdings import Holdings
from mcsim.payoffs.paths.layers import layer_of, size_of
from mcsim.payoffs.paths.passage import NEVER, Passages, find_passages
from mcsim.payoffs.paths.tranche import event_changes, first_touched, tranche_state
from mcsim.payoffs.paths.weights import EventWeights, SwapPayoff
from mcsim.payoffs.terms import ANNUITY, PROTECTION, Strikes
from mcsim.payoffs.unwind import AT_TRIALS, GAP, TRIGGERED, Barrier, LssTerms, ParSearch


class _Trade(NamedTuple):
    strikes: Strikes
    barrier: Barrier
    collateral: float
    fully_funded: bool
    coupon: float
    rate: float
    dates: Floats
    annuities: Floats
    remaining: RemainingLegs


@inlined
def _tranche_until(
    paths: LossPaths, weights: EventWeights, trade: _Trade, last_layers: Ints, legs: Floats
) -> None:
    """A fully funded trade runs on past its trigger, so that it is the plain tranche on every path."""
    protection, annuity = legs[PROTECTION], legs[ANNUITY]
    for layer in range(first_touched(paths, trade.strikes), len(paths.most_loss)):
        before, after = layer_of(paths, weights, layer - 1), layer_of(paths, weights, layer)
        for path in range(size_of(paths, layer)):
            paid, forgone = event_changes(before, after, path, trade.strikes, 0.0)
            running = trade.fully_funded | (layer <= last_layers[path])
            protection[path] += paid * running
            annuity[path] += forgone * running


@inlined
def _unwind(paths: LossPaths, event: int, time: float, trade: _Trade, trials: Floats, legs: Floats) -> None:
    """Swap one path's coupons not yet due for the rest of the plain tranche, or else for the cap."""
    paid, gone = tranche_state(paths.loss[event], paths.defaulted[event], trade.strikes, 0.0)
    headroom = (trade.collateral - paid) * exp(-trade.rate * time)
    not_due = (1 - gone) * trade.annuities[last_at_or_below(trade.dates, time)]
    protection, annuity = remaining_at(trade.remaining, time, paths.defaults[event])

    def settle(leg: int, coupon: float) -> None:
        capped = protection - coupon * annuity > headroom
        legs[leg + PROTECTION] += headroom if capped else protection
        legs[leg + ANNUITY] += (0.0 if capped else annuity) - not_due

    legs[GAP] = max(protection - trade.coupon * annuity - headroom, 0.0)
    settle(0, trade.coupon)
    for i, trial in enumerate(trials):
        settle(AT_TRIALS + 2 * i, trial)


@kernel
def _value(
    paths: LossPaths, weights: EventWeights, trade: _Trade, trials: Floats, passages: Passages, legs: Floats
) -> int:
    may_end = find_passages(paths, trade.barrier, passages)
    changed = max(may_end, size_of(paths, first_touched(paths, trade.strikes)))
    legs[:, :changed] = 0.0
    _tranche_until(paths, weights, trade, passages.layer, legs)
    for leg in range(AT_TRIALS, len(legs)):
        for path in range(changed):
            legs[leg, path] = legs[(leg - AT_TRIALS) % 2, path]
    for path in range(may_end):
        if passages.layer[path] != NEVER:
            legs[TRIGGERED, path] = 1.0
            if not trade.fully_funded:
                event = paths.layers[passages.layer[path]] + path
                _unwind(paths, event, passages.time[path], trade, trials, legs[:, path])
    return changed


class LssPayoff(SwapPayoff):
    def __init__(self, terms: LssTerms, remaining: RemainingLegs, holdings: Holdings) -> None:
        schedule = terms.tranche.schedule
        super().__init__(schedule, [terms.tranche.quiet_notional(holdings)])
        self.needs_pilot = not terms.fully_funded
        self._search = ParSearch(schedule)
        self._trade = _Trade(
            strikes=terms.tranche.strikes,
            barrier=terms.barrier,
            collateral=terms.collateral,
            fully_funded=terms.fully_funded,
            coupon=terms.coupon,
            rate=schedule.rate,
            dates=schedule.dates,
            annuities=schedule.annuities,
            remaining=remaining,
        )
        self._try(self._search.trial)

    def learn(self, pilot: Sample) -> None:
        self._search.step(*pilot.mean[AT_TRIALS:])
        self.needs_pilot = not self._search.settled
        trial = self._search.trial
        if self.needs_pilot or pilot.mean[AT_TRIALS + ANNUITY] <= self._schedule.no_annuity:
            self._try(trial)
        else:
            # A trigger that steps down puts a kink in pv, which may lie between this root and the true one.
            margin = 3 * pilot.estimate(ratio(pilot.mean, AT_TRIALS, AT_TRIALS + ANNUITY)).stderr
            self._try(trial, trial - margin, trial + margin)

    def _try(self, *trials: float) -> None:
        annuity, discount = self._schedule.annuities[0], self._schedule.largest_discount

        def reach(coupon: float) -> list[float]:
            """The seller pays at most the collateral, net of the coupons still due."""
            return [min(self._trade.collateral * discount + abs(coupon) * annuity, discount), annuity]

        self._trials = np.array(trials)
        self.quiet = np.array([[*self.quiet[0, :2], 0.0, 0.0, *[*self.quiet[0, :2]] * len(trials)]])
        self.reach = np.hstack([reach(self._trade.coupon), [discount, 1.0], *map(reach, trials)])[None]

    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        changes, weights = empty_changes(self, paths, workspace), self._weights(paths, workspace)
        size = len(paths.number)
        passages = Passages(workspace.array("end time", size), workspace.array("end layer", size, np.int64))
        changes.changed[0] = _value(paths, weights, self._trade, self._trials, passages, changes.legs[0])
        return changes
