"""The LSS, path by path: the tranche's cash flows until it ends, then the capped unwind."""

import numpy as np

from mcsim.engine.estimates import Sample, ratio
from mcsim.engine.paths import LossPaths, Sightings
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.rehearsal import Rehearsal
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.payoffs.exact.lss import unwind_states
from mcsim.payoffs.exact.remaining import remaining_tables
from mcsim.payoffs.par import ParSearch
from mcsim.payoffs.paths.ending import Watch
from mcsim.payoffs.paths.midway import legs_until, moment_of
from mcsim.payoffs.paths.passage import first_layer_at, passage_times
from mcsim.payoffs.paths.tranche import paths_touched
from mcsim.payoffs.paths.unwinding import Unwinding
from mcsim.payoffs.paths.valuers import EXACT, VARIANTS, Valuer, by_regression, from_tables
from mcsim.payoffs.paths.weights import SwapPayoff, cut_short, weights_of
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import INDEX, TrancheTerms
from mcsim.payoffs.unwind import ADJUSTMENT, GAP, SELLER_PAYS, TRIGGERED, LssTerms

_DATES_A_PATH = 3
"""That a rehearsal path is seen on. More would say little that these do not."""


class LssPayoff(SwapPayoff):
    def __init__(self, terms: LssTerms, setting: Setting, exposed: bool) -> None:
        schedule, strikes = terms.tranche.schedule, terms.tranche.strikes
        super().__init__(schedule, [terms.tranche.quiet_notional(setting.holdings)])
        self._terms, self._setting, self._exposed = terms, setting, exposed
        self._space, self._search = setting.states(schedule.maturity), ParSearch(schedule)
        self.needs_pilot = not terms.fully_funded
        self._ways = VARIANTS if self._space is None and (self.needs_pilot or len(terms.dates)) else EXACT
        self.variants, self._quiet_swap = len(self._ways), self.quiet[0]
        self._paid_today = float(strikes.share(np.array(setting.holdings.loss - strikes.attach)))
        self._try(self._search.trial)

    def prepare(self, rehearsal: Rehearsal) -> None:
        terms, space = self._terms, self._space
        swaps = {
            **({"index": TrancheTerms(self._schedule, INDEX)} if terms.spread_trigger else {}),
            **({"tranche": terms.tranche} if terms.value_trigger else {}),
        }
        if space is None and swaps:
            watched = by_regression([*swaps.values()], self._on_dates, rehearsal, _DATES_A_PATH)
        else:
            watched = [self._exact(swap) for swap in swaps.values()]
        valuers = dict(zip(swaps, watched, strict=True))
        self._watch = Watch(terms, rehearsal.simulator, valuers.get("index", []), valuers.get("tranche", []))
        if terms.fully_funded:
            self._valuers = []
        elif space:
            self._valuers = self._exact(terms.tranche, unwind_states(terms, space))
        else:
            [self._valuers] = by_regression([terms.tranche], self._at_unwinds, rehearsal)

    def _exact(self, swap: TrancheTerms, states: range | None = None) -> list[Valuer]:
        assert self._space
        return from_tables(remaining_tables(swap, self._space, self._setting, states), self._space)

    def _on_dates(self, paths: LossPaths, workspace: Workspace) -> Sightings:
        size, dates = len(paths.number), self._terms.dates
        places = np.repeat(np.arange(size), min(_DATES_A_PATH, len(dates)))
        turns = np.arange(len(places)) % _DATES_A_PATH * max(len(dates) // _DATES_A_PATH, 1)
        times = dates[(paths.number[places] + turns) % len(dates)]
        running = times < passage_times(paths, self._terms.barrier, size)[places]
        return Sightings(places[running], np.empty(0), times[running], self._schedule.maturity)

    def _at_unwinds(self, paths: LossPaths, workspace: Workspace) -> Sightings:
        times = self._watch.endings(paths, self._size(paths), [self._terms.coupon], workspace).unwind[0, 0]
        places = np.flatnonzero(times < np.inf)
        return Sightings(places, self._terms.dates, times[places], self._schedule.maturity)

    def learn(self, pilot: Sample) -> None:
        pilot, first = pilot.variants(self.variants)[0], self._terms.first_trial
        has_annuity = pilot.mean[first + 1] > self._schedule.no_annuity
        error = pilot.estimate(ratio(pilot.mean, first, first + 1)).stderr if has_annuity else 0.0
        rough = self.variants > 1 or self._terms.value_trigger  # then pv is too ragged to solve for exactly
        self._search.step(pilot.mean[first], pilot.mean[first + 1], error / 2 if rough else 0.0)
        self.needs_pilot, trial = not self._search.settled, self._search.trial
        # A trigger that steps down puts a kink in pv, which may lie between this root and the true one.
        offsets = [0.0] if self.needs_pilot or not error else [-3 * error, 0.0, 3 * error]
        self._try(*(trial + offset for offset in offsets))

    def _try(self, *trials: float) -> None:
        terms, annuity, discount = self._terms, self._schedule.annuities[0], self._schedule.largest_discount

        def reach(coupon: float) -> list[float]:
            """The seller pays at most the collateral, net of the coupons still due."""
            return [min(terms.collateral * discount + abs(coupon) * annuity, discount), annuity]

        chances, paid = terms.first_trial - TRIGGERED, reach(terms.coupon)[0] + terms.coupon * annuity
        quiet = [*self._quiet_swap, 0.0, self._paid_today, 0.0, *[0.0] * chances]
        reaches = [*reach(terms.coupon), discount, paid, paid, *[1.0] * chances]
        for trial in trials:
            quiet, reaches = [*quiet, *self._quiet_swap, trial], [*reaches, *reach(trial), 1.0]
        self._coupons = [terms.coupon, *trials]
        self.quiet, self.reach = np.tile(quiet, (1, self.variants)), np.tile(reaches, (1, self.variants))

    def _size(self, paths: LossPaths) -> int:
        """How many paths at the front can differ from a quiet one."""
        if len(self._terms.dates) or self._exposed:
            return len(paths.number)
        may_end = first_layer_at(paths, self._terms.barrier.levels.min())[1]
        return max(may_end, paths_touched(paths, self._terms.tranche.strikes))

    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        terms, size, changes = self._terms, self._size(paths), empty_changes(self, paths, workspace)
        weights, places = weights_of(paths, self._schedule, workspace), np.arange(size)
        endings = self._watch.endings(paths, size, self._coupons, workspace)
        unwinding = Unwinding(self._watch, self._valuers, paths, endings, workspace)
        # With exact values, nothing after an unwind matters, and those paths have the most events.
        runs_on = (self.variants > 1) | (endings.unwind == np.inf).any(axis=(0, 1))
        ends = np.where(runs_on, self._schedule.maturity, 0.0)
        plain = legs_until(paths, weights, terms.tranche, places, ends)
        final = moment_of(paths, places, ends, np.empty(0))
        paid = terms.tranche.strikes.share(final.loss - terms.tranche.strikes.attach)

        for (fit, realised), legs in zip(
            self._ways, np.split(changes.legs[0, :, :size], self.variants), strict=True
        ):
            trigger, cause, unwind = (each[min(fit, len(each) - 1), 0] for each in endings)
            legs[GAP], legs[SELLER_PAYS], legs[ADJUSTMENT] = 0.0, paid, 0.0
            legs[TRIGGERED : terms.first_trial] = terms.timing(trigger, cause) & (trigger < np.inf)
            legs[terms.first_trial + 2 :: 3] = np.array(self._coupons[1:])[:, None]
            for which, first in enumerate([0, *range(terms.first_trial, len(legs), 3)]):
                legs[first : first + 2] = plain
                if not terms.fully_funded:
                    settled = unwinding.settled(fit, which, self._coupons[which], plain if realised else None)
                    legs[first : first + 2, settled.places] = settled.legs
                    if which == 0:
                        legs[GAP, settled.places], legs[SELLER_PAYS, settled.places] = (
                            settled.gap,
                            settled.seller_pays,
                        )
            if self._exposed:
                legs[ADJUSTMENT] = self._adjustment(paths, unwind, legs, workspace)
        changes.legs[0, :, :size] -= self.quiet.T
        changes.changed[0] = size
        return changes

    def _adjustment(self, paths: LossPaths, unwind: Floats, legs: Floats, workspace: Workspace) -> Floats:
        """All that falls due from the counterparty's default on, any unwind included."""
        defaults, places = self._watch.simulator.counterparty_defaults(paths), np.arange(len(unwind))
        weights, value = weights_of(paths, self._schedule, workspace), np.array([1, -self._terms.coupon])
        due, kept = (
            value @ legs_until(paths, each, self._terms.tranche, places, unwind)
            for each in (weights, cut_short(weights, paths, self._schedule, defaults))
        )
        return due - kept + (value @ legs[:2] - due) * (defaults <= unwind)
