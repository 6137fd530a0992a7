"""The LSS, path by path: the tranche's cash flows until it ends, then the capped unwind."""

from typing import NamedTuple

import numpy as np

from mcsim.engine.jit import inlined, kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.remaining import RemainingLegs
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.payoffs.paths.layers import layer_of, size_of
from mcsim.payoffs.paths.tranche import event_changes, first_touched, tranche_state
from mcsim.payoffs.paths.weights import EventWeights, SwapPayoff
from mcsim.payoffs.terms import ANNUITY, PROTECTION, Strikes
from mcsim.payoffs.unwind import (
    GAP,
    PAR_ANNUITY,
    PAR_PROTECTION,
    TRIGGERED,
    Barrier,
    LssTerms,
    ParSearch,
    Unwinds,
)

_NEVER = 2**62


class _Endings(NamedTuple):
    """The paths that ended early, and their state then."""

    path: Ints
    defaults: Ints
    time: Floats
    paid: Floats
    outstanding: Floats


@inlined
def _first_passage(paths: LossPaths, path: int, layer: int, barrier: Barrier) -> tuple[float, int]:
    """When the path ends early and its last layer by then, or _NEVER. No layer before `layer` can end it."""
    for step in range(len(barrier.levels)):
        level, next_step = barrier.levels[step], barrier.starts[step + 1]
        if paths.loss[paths.layers[layer - 1] + path] >= level:  # the level stepped down onto the path
            return barrier.starts[step], layer - 1
        while path < size_of(paths, layer) and paths.time[paths.layers[layer] + path] < next_step:
            if paths.loss[paths.layers[layer] + path] >= level:
                return paths.time[paths.layers[layer] + path], layer
            layer += 1
    return 0.0, _NEVER


@inlined
def _first_at_barrier(paths: LossPaths, barrier: Barrier) -> int:
    for layer in range(1, len(paths.most_loss)):
        for level in barrier.levels:
            if paths.most_loss[layer] >= level:
                return layer
    return len(paths.most_loss)


@kernel
def _find_endings(
    paths: LossPaths, strikes: Strikes, barrier: Barrier, last_layers: Ints, endings: _Endings
) -> int:
    last_layers[:] = _NEVER
    first, ended = _first_at_barrier(paths, barrier), 0
    for path in range(size_of(paths, first)):
        time, last_layers[path] = _first_passage(paths, path, first, barrier)
        if last_layers[path] != _NEVER:
            event = paths.layers[last_layers[path]] + path
            paid, gone = tranche_state(paths.loss[event], paths.defaulted[event], strikes, 0.0)
            endings.path[ended], endings.time[ended], endings.defaults[ended] = (
                path,
                time,
                paths.defaults[event],
            )
            endings.paid[ended], endings.outstanding[ended] = paid, 1 - gone
            ended += 1
    return ended


@kernel
def _value_until(
    paths: LossPaths, weights: EventWeights, strikes: Strikes, last_layers: Ints, at_least: int, legs: Floats
) -> int:
    """The plain tranche's legs from each path's events up to its last layer, for `at_least` paths."""
    first = first_touched(paths, strikes)
    changed = max(size_of(paths, first), at_least)
    for leg in range(len(legs)):
        legs[leg][:changed] = 0.0
    protection, annuity = legs[PROTECTION], legs[ANNUITY]
    for layer in range(first, len(paths.most_loss)):
        before, after = layer_of(paths, weights, layer - 1), layer_of(paths, weights, layer)
        for path in range(size_of(paths, layer)):
            paid, forgone = event_changes(before, after, path, strikes, 0.0)
            protection[path] += paid * (layer <= last_layers[path])
            annuity[path] += forgone * (layer <= last_layers[path])
    return changed


class LssPayoff(SwapPayoff):
    """A fully funded trade runs on past its trigger, so that it is the plain tranche on every path."""

    def __init__(self, terms: LssTerms, remaining: RemainingLegs) -> None:
        super().__init__(terms.tranche.schedule)
        [quiet], [reach] = self.quiet, self.reach
        self.quiet = np.array([[*quiet, *quiet, 0.0, 0.0]])
        self.reach = np.array([[*reach, *reach, reach[PROTECTION], 1.0]])
        self.needs_pilot = not terms.fully_funded
        self._terms, self._remaining, self._search = terms, remaining, ParSearch()

    def learn(self, legs: Floats) -> None:
        self._search.step(legs[PAR_PROTECTION], legs[PAR_ANNUITY])
        self.needs_pilot = not self._search.settled

    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        terms, strikes, size = self._terms, self._terms.tranche.strikes, len(paths.number)
        last_layers, *counts = workspace.rows("ending counts", 3, size, np.int64)
        endings = _Endings(*counts, *workspace.rows("ending amounts", 3, size))
        ended = _find_endings(paths, strikes, terms.barrier, last_layers, endings)
        endings = _Endings._make(field[:ended] for field in endings)
        if terms.fully_funded:
            last_layers[:] = _NEVER

        changes, weights = empty_changes(self, paths, workspace), self._weights(paths, workspace)
        legs = changes.legs[0]
        changed = changes.changed[0] = _value_until(
            paths, weights, strikes, last_layers, endings.path[-1] + 1 if ended else 0, legs
        )
        legs[PAR_PROTECTION, :changed], legs[PAR_ANNUITY, :changed] = legs[:2, :changed]
        legs[TRIGGERED][endings.path] = 1.0
        if ended and not terms.fully_funded:
            self._unwind(endings, legs)
        return changes

    def _unwind(self, endings: _Endings, legs: Floats) -> None:
        """Swap the coupons not yet due for the rest of the plain tranche, less what the cap takes."""
        coupon, path = self._terms.coupon, endings.path
        headroom = (self._terms.collateral - endings.paid) * self._schedule.discount(endings.time)
        unwinds = Unwinds(headroom, *self._remaining.at(endings.time, endings.defaults))
        not_due = endings.outstanding * self._schedule.annuity_after(endings.time)
        protection = legs[PROTECTION][path] + unwinds.protection
        annuity = legs[ANNUITY][path] + unwinds.annuity - not_due

        lost_protection, lost_annuity = unwinds.forgone(coupon)
        legs[PROTECTION][path], legs[ANNUITY][path] = protection - lost_protection, annuity - lost_annuity
        legs[GAP][path] = lost_protection - coupon * lost_annuity
        lost_protection, lost_annuity = unwinds.forgone(self._search.trial)
        legs[PAR_PROTECTION][path], legs[PAR_ANNUITY][path] = (
            protection - lost_protection,
            annuity - lost_annuity,
        )
