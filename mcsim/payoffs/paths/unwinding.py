"""What an LSS is worth at its unwinds, and the legs that follow for each path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim.engine.paths import LossPaths, Sightings
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.payoffs.paths.ending import Endings, Watch, unwinds_at
from mcsim.payoffs.paths.midway import legs_until, sighted
from mcsim.payoffs.paths.valuers import Valuer
from mcsim.payoffs.paths.weights import weights_of
from mcsim.payoffs.unwind import Unwinds


class Settled(NamedTuple):
    """For the paths that are unwound."""

    places: Ints
    legs: Floats  # protection and annuity in all
    gap: Floats
    seller_pays: Floats


class Unwinding:
    """Most unwinds are the same under every fit and coupon, so each distinct one is valued once."""

    def __init__(
        self,
        watch: Watch,
        valuers: Sequence[Valuer],
        paths: LossPaths,
        endings: Endings,
        workspace: Workspace,
    ) -> None:
        self._terms = terms = watch.terms
        self._fits, self._coupons = endings.unwind.shape[:2]
        self._places, times, self._rows = _distinct(np.concatenate(endings.unwind))
        schedule = terms.tranche.schedule
        when = Sightings(self._places, terms.dates, times, schedule.maturity)
        at = sighted(watch.simulator, paths, when, workspace)
        self._values = [unwinds_at(terms, at, valuer) for valuer in valuers]
        weights = weights_of(paths, schedule, workspace)
        self._so_far = legs_until(paths, weights, terms.tranche, self._places, times)

    def settled(self, fit: int, which: int, coupon: float, plain: Floats | None) -> Settled:
        """At coupon number `which`. The rest of the tranche earns its own cash flows, if `plain` gives them."""
        rows = self._rows[min(fit, self._fits - 1) * self._coupons + min(which, self._coupons - 1)]
        places, so_far = self._places[rows], self._so_far[:, rows]
        at = Unwinds(*(each[rows] for each in self._values[fit]))
        rest = np.array([at.protection, at.annuity]) if plain is None else plain[:, places] - so_far
        received = self._terms.received(at, rest, coupon)
        value = received[0] - coupon * received[1]
        seller_pays = at.paid + value / self._terms.tranche.schedule.discount(at.time)
        return Settled(places, so_far + received, rest[0] - coupon * rest[1] - value, seller_pays)


def _distinct(unwinds: Floats) -> tuple[Ints, Floats, list[Ints]]:
    """From times as (case, path): a list of places and times, and each case's rows in it."""
    first, *others = unwinds
    places = np.flatnonzero(first < np.inf)
    times, rows = first[places], [np.arange(len(places))]
    row_in_first = np.cumsum(first < np.inf) - 1
    for other in others:
        same, new = (other < np.inf) & (other == first), np.flatnonzero((other < np.inf) & (other != first))
        rows.append(np.append(row_in_first[same], len(places) + np.arange(len(new))))
        places, times = np.append(places, new), np.append(times, other[new])
    return places, times, rows
