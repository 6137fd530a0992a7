"""When and why an LSS is triggered on each path, and when it is then unwound."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcsim.engine.paths import LossPaths, Sightings, Simulator
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.payoffs.paths.midway import Moment, moment_of
from mcsim.payoffs.paths.passage import passage_times
from mcsim.payoffs.paths.valuers import Valuer
from mcsim.payoffs.unwind import COLLATERAL, LOSS, SPREAD, VALUE, LssTerms, Unwinds

_SEEN_AT_ONCE = 2**21


class Endings(NamedTuple):
    """For the first paths of a batch, as (fit, coupon, path). Times are infinite for what never comes."""

    trigger: Floats
    cause: Ints
    unwind: Floats


def unwinds_at(terms: LssTerms, at: Moment, tranche: Valuer) -> Unwinds:
    return Unwinds(at.time, terms.tranche.strikes.share(at.loss - terms.tranche.strikes.attach), *tranche(at))


@dataclass(frozen=True)
class Watch:
    terms: LssTerms
    simulator: Simulator
    index: Sequence[Valuer]  # for each fit, if there is a spread trigger
    tranche: Sequence[Valuer]  # likewise, for a value trigger

    def endings(self, paths: LossPaths, size: int, coupons: Sequence[float], workspace: Workspace) -> Endings:
        """A fit or a coupon that cannot matter has no axis entry of its own, but shares the first."""
        terms = self.terms
        by_loss, exhausted = (
            passage_times(paths, each, size) for each in (terms.loss_trigger, terms.exhaustion)
        )
        shape = max(len(self.index), len(self.tranche), 1), len(coupons) if self.tranche else 1, size
        trigger = np.broadcast_to(np.minimum(by_loss, exhausted), shape).copy()
        cause = np.broadcast_to(np.where(by_loss <= exhausted, LOSS, COLLATERAL), shape).copy()
        if len(terms.dates):
            parts = size * len(terms.dates) * self.simulator.features // _SEEN_AT_ONCE + 1
            for places in np.array_split(np.arange(size), parts):
                self._monitor(paths, places, coupons, trigger, cause, workspace)

        unwind = trigger
        if terms.delay:
            unwind = np.minimum(trigger + terms.delay, exhausted)
            finite = unwind < np.inf
            unwind[finite] = terms.tranche.schedule.snapped(unwind[finite])
        runs_on = (unwind >= terms.tranche.schedule.maturity) | terms.fully_funded
        return Endings(trigger, cause, np.where(runs_on, np.inf, unwind))

    def _monitor(
        self,
        paths: LossPaths,
        places: Ints,
        coupons: Sequence[float],
        trigger: Floats,
        cause: Ints,
        workspace: Workspace,
    ) -> None:
        terms, maturity = self.terms, self.terms.tranche.schedule.maturity
        last = np.minimum(trigger[0, 0, places], np.nextafter(terms.dates[-1], np.inf))
        seen = self.simulator.observe(paths, Sightings(places, terms.dates, last, maturity), workspace)
        rows = np.arange(len(places))
        for date, features in zip(terms.dates, seen, strict=False):
            workspace.stop_if_abandoned()
            rows = rows[(trigger[..., places[rows]] > date).any(axis=(0, 1))]
            running = places[rows]
            at = moment_of(paths, running, date, features[rows])
            for fit, (times, causes) in enumerate(zip(trigger, cause, strict=True)):
                fired = []
                if self.index:
                    reached = terms.spread_reached(date, at.loss, 1 - at.defaulted, self.index[fit](at))
                    fired += [(coupon, SPREAD, reached) for coupon in range(len(times))]
                if self.tranche:
                    values = unwinds_at(terms, at, self.tranche[fit])
                    fired += [
                        (i, VALUE, terms.value_reached(values, coupon)) for i, coupon in enumerate(coupons)
                    ]
                for coupon, why, reached in fired:
                    new = running[reached][times[coupon, running[reached]] > date]
                    times[coupon, new], causes[coupon, new] = date, why
