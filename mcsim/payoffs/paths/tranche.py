"""The index, tranches and forward tranches, path by path."""

from mcsim.engine.jit import inlined, kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.pool import TIE
from mcsim.payoffs.paths.weights import EventWeights, SwapPayoff
from mcsim.payoffs.terms import ANNUITY, PROTECTION, Strikes, TrancheTerms


@inlined
def _share(depth: float, width: float) -> float:
    inside = depth * (1 / width) if depth < width - TIE else 1.0
    return inside if depth > TIE else 0.0


@inlined
def tranche_after(paths: LossPaths, event: int, strikes: Strikes) -> tuple[float, float]:
    """The shares of the tranche that losses have taken, and that losses and recoveries have."""
    width = strikes.detach - strikes.attach
    paid = _share(paths.loss[event] - strikes.attach, width)
    if not strikes.amortising:
        return paid, paid
    recovered = paths.defaulted[event] - paths.loss[event]
    return paid, min(paid + _share(recovered - (1 - strikes.detach), width), 1.0)


@inlined
def touches(paths: LossPaths, event: int, strikes: Strikes) -> bool:
    """A quick test that the tranche may have changed by `event`, even with its strikes reset."""
    return bool(
        paths.loss[event] > strikes.attach
        or (strikes.amortising and paths.defaulted[event] > 1 - strikes.detach)
    )


@inlined
def leg_changes(
    paths: LossPaths, first: int, stop: int, weights: EventWeights, strikes: Strikes
) -> tuple[float, float]:
    """What events `first` up to `stop` add to the protection leg and to the annuity."""
    protection = annuity = paid = gone = 0.0
    for event in range(first, stop):
        now_paid, now_gone = tranche_after(paths, event, strikes)
        protection += (now_paid - paid) * weights.loss[event]
        annuity -= (now_gone - gone) * weights.notional[event]
        paid, gone = now_paid, now_gone
    return protection, annuity


@inlined
def _reset(paths: LossPaths, first: int, stop: int, strikes: Strikes, time: float) -> Strikes:
    shift = 0.0
    for event in range(first, stop):
        if paths.time[event] >= time:
            break
        shift = paths.loss[event]
    return Strikes(strikes.attach + shift, strikes.detach + shift, strikes.amortising)


@kernel
def _value(
    paths: LossPaths, weights: EventWeights, strikes: Strikes, reset_time: float, changed: Ints, legs: Floats
) -> int:
    rows = 0
    for path in range(len(changed)):
        first, stop = paths.offsets[path], paths.offsets[path + 1]
        if stop > first and touches(paths, stop - 1, strikes):
            struck = _reset(paths, first, stop, strikes, reset_time) if reset_time > 0 else strikes
            legs[PROTECTION, rows], legs[ANNUITY, rows] = leg_changes(paths, first, stop, weights, struck)
            changed[rows] = path
            rows += 1
    return rows


class TranchePayoff(SwapPayoff):
    def __init__(self, terms: TrancheTerms) -> None:
        super().__init__(terms.schedule)
        self._strikes = terms.strikes
        self._reset_time = terms.schedule.start if terms.reset else 0.0

    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        changed, legs = empty_changes(paths, 2, workspace)
        weights = self._weights(paths, workspace)
        return Changes(changed, legs, _value(paths, weights, self._strikes, self._reset_time, changed, legs))
