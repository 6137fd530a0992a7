"""The LSS, path by path: the tranche's cash flows until it ends, then the capped unwind."""

from typing import NamedTuple

import numpy as np

from mcsim.engine.jit import inlined, kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.remaining import RemainingLegs
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.payoffs.paths.tranche import leg_changes, touches, tranche_after
from mcsim.payoffs.paths.weights import EventWeights, SwapPayoff
from mcsim.payoffs.terms import ANNUITY, PROTECTION, Strikes
from mcsim.payoffs.unwind import (
    GAP,
    LSS_LEGS,
    PAR_ANNUITY,
    PAR_PROTECTION,
    TRIGGERED,
    Barrier,
    LssTerms,
    ParSearch,
    Unwinds,
)


class _Endings(NamedTuple):
    """For each path that ended early: its row among the changes, and its state at the end."""

    row: Ints
    defaults: Ints
    time: Floats
    paid: Floats
    outstanding: Floats


@inlined
def _first_passage(paths: LossPaths, first: int, stop: int, barrier: Barrier) -> tuple[float, int]:
    """When the path ends early and its last event by then, or an event of -1 if it runs to maturity."""
    event = first
    for step in range(len(barrier.levels)):
        level = barrier.levels[step]
        if event > first and paths.loss[event - 1] >= level:  # the level stepped down onto the path
            return barrier.starts[step], event - 1
        while event < stop and paths.time[event] < barrier.starts[step + 1]:
            if paths.loss[event] >= level:
                return paths.time[event], event
            event += 1
    return 0.0, -1


@kernel
def _run_until_end(
    paths: LossPaths,
    weights: EventWeights,
    strikes: Strikes,
    barrier: Barrier,
    runs_on: bool,
    changed: Ints,
    legs: Floats,
    endings: _Endings,
) -> tuple[int, int]:
    lowest_level = np.inf
    for level in barrier.levels:
        lowest_level = min(lowest_level, level)

    rows = ended = 0
    for path in range(len(changed)):
        first, stop = paths.offsets[path], paths.offsets[path + 1]
        if stop == first or not (paths.loss[stop - 1] >= lowest_level or touches(paths, stop - 1, strikes)):
            continue
        time, last = _first_passage(paths, first, stop, barrier)
        if last >= 0:
            paid, gone = tranche_after(paths, last, strikes)
            endings.row[ended], endings.time[ended], endings.defaults[ended] = (
                rows,
                time,
                paths.defaults[last],
            )
            endings.paid[ended], endings.outstanding[ended] = paid, 1 - gone
            ended += 1
            stop = stop if runs_on else last + 1
        protection = annuity = 0.0
        if touches(paths, stop - 1, strikes):
            protection, annuity = leg_changes(paths, first, stop, weights, strikes)
        legs[PROTECTION, rows] = legs[PAR_PROTECTION, rows] = protection
        legs[ANNUITY, rows] = legs[PAR_ANNUITY, rows] = annuity
        legs[GAP, rows], legs[TRIGGERED, rows] = 0.0, last >= 0
        changed[rows] = path
        rows += 1
    return rows, ended


class LssPayoff(SwapPayoff):
    """A fully funded trade runs on past its trigger, so that it is the plain tranche on every path."""

    def __init__(self, terms: LssTerms, remaining: RemainingLegs) -> None:
        super().__init__(terms.tranche.schedule)
        self.quiet = np.array([*self.quiet, *self.quiet, 0.0, 0.0])
        self.reach = np.array([*self.reach, *self.reach, self.reach[PROTECTION], 1.0])
        self.needs_pilot = not terms.fully_funded
        self._terms, self._remaining, self._search = terms, remaining, ParSearch()

    def learn(self, legs: Floats) -> None:
        self._search.step(legs[PAR_PROTECTION], legs[PAR_ANNUITY])
        self.needs_pilot = not self._search.settled

    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        terms = self._terms
        changed, legs = empty_changes(paths, LSS_LEGS, workspace)
        endings = _Endings(
            *workspace.array("ending counts", (2, len(changed)), np.int64),
            *workspace.array("ending amounts", (3, len(changed))),
        )
        weights = self._weights(paths, workspace)
        rows, ended = _run_until_end(
            paths, weights, terms.tranche.strikes, terms.barrier, terms.fully_funded, changed, legs, endings
        )
        if ended and not terms.fully_funded:
            self._unwind(_Endings._make(field[:ended] for field in endings), legs)
        return Changes(changed, legs, rows)

    def _unwind(self, endings: _Endings, legs: Floats) -> None:
        """Swap the coupons not yet due for the rest of the plain tranche, less what the cap takes."""
        coupon, row = self._terms.coupon, endings.row
        headroom = (self._terms.collateral - endings.paid) * self._schedule.discount(endings.time)
        unwinds = Unwinds(headroom, *self._remaining.at(endings.time, endings.defaults))
        not_due = endings.outstanding * self._schedule.annuity_after(endings.time)
        protection = legs[PROTECTION][row] + unwinds.protection
        annuity = legs[ANNUITY][row] + unwinds.annuity - not_due

        lost_protection, lost_annuity = unwinds.forgone(coupon)
        legs[PROTECTION][row], legs[ANNUITY][row] = protection - lost_protection, annuity - lost_annuity
        legs[GAP][row] = lost_protection - coupon * lost_annuity
        lost_protection, lost_annuity = unwinds.forgone(self._search.trial)
        legs[PAR_PROTECTION][row], legs[PAR_ANNUITY][row] = (
            protection - lost_protection,
            annuity - lost_annuity,
        )
