"""The LSS, path by path: the tranche's cash flows until it ends, then the capped unwind."""

from typing import NamedTuple

import numpy as np

from mcsim.engine.estimates import Sample, ratio
from mcsim.engine.paths import LossPaths, Sightings
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.rehearsal import Rehearsal
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.payoffs.exact.lss import unwind_states
from mcsim.payoffs.exact.remaining import remaining_tables
from mcsim.payoffs.par import ParSearch
from mcsim.payoffs.paths.ending import Endings, Watch, unwinds_at
from mcsim.payoffs.paths.midway import legs_until, moment_of, sighted
from mcsim.payoffs.paths.passage import first_layer_at, passage_times
from mcsim.payoffs.paths.tranche import paths_touched
from mcsim.payoffs.paths.valuers import EXACT, VARIANTS, by_regression, from_tables
from mcsim.payoffs.paths.weights import SwapPayoff, cut_short, weights_of
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import INDEX, TrancheTerms
from mcsim.payoffs.unwind import ADJUSTMENT, GAP, SELLER_PAYS, TRIGGERED, LssTerms, Unwinds

_DATES_A_PATH = 3
"""That a rehearsal path is seen on. More would say little that these do not."""


class _Unwound(NamedTuple):
    """Each distinct path and time at which the trade is unwound, under any fit and coupon."""

    places: Ints
    by_fit: list[Unwinds]
    so_far: Floats  # the tranche's legs until then
    rows: list[list[Ints]]  # for each fit and coupon of the Endings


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
        if space:
            watched = [
                from_tables(remaining_tables(swap, space, self._setting), space) for swap in swaps.values()
            ]
        else:
            watched = (
                by_regression([*swaps.values()], self._on_dates, rehearsal, _DATES_A_PATH) if swaps else []
            )
        valuers = dict(zip(swaps, watched, strict=True))
        self._watch = Watch(terms, rehearsal.simulator, valuers.get("index", []), valuers.get("tranche", []))
        if terms.fully_funded:
            self._valuers = []
        elif space:
            self._valuers = from_tables(
                remaining_tables(terms.tranche, space, self._setting, unwind_states(terms, space)), space
            )
        else:
            [self._valuers] = by_regression([terms.tranche], self._at_unwinds, rehearsal)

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
        self._try(
            *([trial] if self.needs_pilot or not error else [trial - 3 * error, trial, trial + 3 * error])
        )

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
        unwound = self._unwound(paths, endings, workspace)
        # With exact values, nothing after an unwind matters, and those paths have the most events.
        ends = (
            np.inf if self.variants > 1 else np.where((endings.unwind < np.inf).all(axis=(0, 1)), 0.0, np.inf)
        )
        plain = legs_until(paths, weights, terms.tranche, places, ends)
        final = moment_of(paths, places, np.minimum(ends, self._schedule.maturity), np.empty(0))
        paid = terms.tranche.strikes.share(final.loss - terms.tranche.strikes.attach)

        by_variant = np.split(changes.legs[0, :, :size], self.variants)
        for (fit, realised), legs in zip(self._ways, by_variant, strict=True):
            legs[GAP], legs[SELLER_PAYS], legs[ADJUSTMENT] = 0.0, paid, 0.0
            decided = min(fit, len(endings.trigger) - 1)
            fired = endings.trigger[decided, 0] < np.inf
            legs[TRIGGERED : terms.first_trial] = (
                terms.timing(endings.trigger[decided, 0], endings.cause[decided, 0]) & fired
            )
            for which, coupon in enumerate(self._coupons):
                first = terms.first_trial + 3 * (which - 1) if which else 0
                legs[first : first + 2] = plain
                if which:
                    legs[first + 2] = coupon
                if not terms.fully_funded:
                    rows = unwound.rows[decided][min(which, len(unwound.rows[decided]) - 1)]
                    self._settle(unwound, rows, fit, plain if realised else None, coupon, legs, first)
            if self._exposed:
                legs[ADJUSTMENT] = self._adjustment(paths, endings.unwind[decided, 0], legs, workspace)
        changes.legs[0, :, :size] -= self.quiet.T
        changes.changed[0] = size
        return changes

    def _unwound(self, paths: LossPaths, endings: Endings, workspace: Workspace) -> _Unwound:
        every = np.concatenate(endings.unwind)
        places = np.flatnonzero(every[0] < np.inf)
        times, first_row = every[0, places], np.cumsum(every[0] < np.inf) - 1
        rows = [np.arange(len(places))]
        for other in every[1:]:  # mostly the same as the first
            ending = other < np.inf
            new = np.flatnonzero(ending & (other != every[0]))
            rows.append(np.append(first_row[ending & (other == every[0])], len(places) + np.arange(len(new))))
            places, times = np.append(places, new), np.append(times, other[new])

        terms = self._terms
        when = Sightings(places, terms.dates, times, self._schedule.maturity)
        at = sighted(self._watch.simulator, paths, when, workspace)
        so_far = legs_until(paths, weights_of(paths, self._schedule, workspace), terms.tranche, places, times)
        coupons = endings.unwind.shape[1]
        by_fit = [rows[first : first + coupons] for first in range(0, len(rows), coupons)]
        return _Unwound(places, [unwinds_at(terms, at, valuer) for valuer in self._valuers], so_far, by_fit)

    def _settle(
        self,
        unwound: _Unwound,
        rows: Ints,
        fit: int,
        plain: Floats | None,
        coupon: float,
        legs: Floats,
        first: int,
    ) -> None:
        """Swap the rest of the tranche for what is received: its own cash flows, if `plain` gives those."""
        places, so_far = unwound.places[rows], unwound.so_far[:, rows]
        at = Unwinds(*(each[rows] for each in unwound.by_fit[fit]))
        rest = np.array(at[2:]) if plain is None else plain[:, places] - so_far
        received = self._terms.received(at, rest, coupon)
        legs[first : first + 2, places] = so_far + received
        if first == 0:
            value = received[0] - coupon * received[1]
            legs[GAP, places] = rest[0] - coupon * rest[1] - value
            legs[SELLER_PAYS, places] = at.paid + value / self._schedule.discount(at.time)

    def _adjustment(self, paths: LossPaths, unwind: Floats, legs: Floats, workspace: Workspace) -> Floats:
        """All that falls due from the counterparty's default on, any unwind included."""
        defaults, places = self._watch.simulator.counterparty_defaults(paths), np.arange(len(unwind))
        weights, value = weights_of(paths, self._schedule, workspace), np.array([1, -self._terms.coupon])
        due, kept = (
            value @ legs_until(paths, each, self._terms.tranche, places, unwind)
            for each in (weights, cut_short(weights, paths, self._schedule, defaults))
        )
        return due - kept + (value @ legs[:2] - due) * (defaults <= unwind)
