"""Choosing a tilt by cross-entropy, and how many paths to draw from it, on pilots that are then dropped."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim.engine.blend import PILOT, TILTED, Blend, TwoLaws
from mcsim.engine.blocks import aside, batch_size
from mcsim.engine.paths import LossPaths, Simulator, Tilt, final_losses
from mcsim.engine.payoff import Payoff
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats

_PILOT_PATHS = 4096
_MOST_ROUNDS = 12
_RARE = 12
"""A leg is rare if under one path in so many carries it."""

_ENOUGH = 25
"""Effective paths on which a rare leg can guide the tilt by itself."""

_FITTED_PATHS = 100
_MOST_SLOWDOWN = 1.18
"""Of any leg's time to a given error, by the count of events. The weights themselves cost a little more."""

_LEAST_GAIN = 2
_SHARES = np.append(np.geomspace(0.004, 0.5, 22), [0.6, 0.7, 0.8, 0.9])


class _Pilot(NamedTuple):
    paths: LossPaths
    tallies: Floats
    legs: Floats  # (leg in focus, place): the size of its change

    def ratios(self, tilt: Tilt) -> Floats:
        tilt.log_ratios(self.paths, self.tallies, logs := np.empty(len(self.paths.number)))
        return np.exp(np.clip(logs, -300, 300))

    @property
    def events(self) -> float:
        return len(self.paths.time) / len(self.paths.number)


def learned(simulator: Simulator, laws: TwoLaws, payoffs: Sequence[Payoff], last_count: int) -> Blend | None:
    """`simulator` draws through `laws`, which are left as the blend needs them. None if no tilt pays."""
    if (start := laws.inner.tilt(last_count)) is None:
        return None
    legs = sum(len(payoff.focus) * len(payoff.quiet) for payoff in payoffs)
    size, drawn = int(np.clip(2**22 // max(legs, simulator.max_events), 512, _PILOT_PATHS)), 0

    def draw(tilt: Tilt) -> _Pilot:
        nonlocal drawn
        laws.tilted, drawn = tilt.simulator, drawn + size
        return aside(lambda: _pilot(simulator, payoffs, TILTED + PILOT + drawn, size))

    plain = draw(start)
    if not (rare := _effective(plain.legs) < size / _RARE).any():
        return None
    tilt = aside(lambda: _fitted(start, plain, rare, draw))
    tilted = draw(tilt)
    if not (share := _best_share(tilt, plain, tilted, simulator.overhead)):
        return None
    if 0 < _effective(tilted.legs[rare] / tilted.ratios(tilt)).min() < _ENOUGH:  # the pilot may flatter it
        share = min(share, 0.5)
    laws.own = start.simulator
    return Blend(
        tilt, share, (batch_size(simulator, plain.events), batch_size(simulator, tilted.events)), drawn
    )


def _pilot(simulator: Simulator, payoffs: Sequence[Payoff], first: int, size: int) -> _Pilot:
    workspace, legs = Workspace(), []
    paths = simulator.simulate(first, size, workspace)
    tallies = simulator.tallies(paths, workspace)
    for payoff in payoffs:
        changes = payoff.changes(paths, workspace)
        for trade, leg in ((trade, leg) for trade in range(len(payoff.quiet)) for leg in payoff.focus):
            legs.append(np.empty(size))
            changes.spread_out(trade, leg, legs[-1])
    return _Pilot(paths, tallies, np.abs(legs))


def _effective(weights: Floats) -> Floats:
    """How many equal paths they are worth."""
    return weights.sum(axis=-1) ** 2 / ((weights**2).sum(axis=-1) + 1e-300)


def _fitted(tilt: Tilt, pilot: _Pilot, rare: NDArray[np.bool_], draw: Callable[[Tilt], _Pilot]) -> Tilt:
    """While some rare leg is hardly seen, the tilt also climbs towards the largest losses so far.

    A leg that no path can reach would draw it to the top in vain, so it then goes back to its last gain.
    """
    level, best = 0.0, (-1, tilt, pilot)
    for _ in range(_MOST_ROUNDS):
        weights, losses = 1 / pilot.ratios(tilt), final_losses(pilot.paths)
        seen = np.minimum(_effective(pilot.legs[rare] * weights), _ENOUGH)
        if seen.sum() > best[0]:
            best = seen.sum(), tilt, pilot
        elite = (losses >= np.quantile(losses, 0.9)) & (losses > level)
        if seen.min() == _ENOUGH or (losses.max() <= level and level) or 0 < (weights * elite).mean() < 1e-10:
            break
        level = losses[elite].min() if elite.any() else level
        tilt = _refitted(tilt, pilot, np.vstack([pilot.legs[rare], 1.0 * elite]))
        pilot = draw(tilt)
    _, tilt, pilot = best
    for _ in range(2):
        tilt = _refitted(tilt, pilot, pilot.legs[rare])
        pilot = draw(tilt)
    return _refitted(tilt, pilot, pilot.legs[rare])


def _refitted(tilt: Tilt, pilot: _Pilot, aims: Floats) -> Tilt:
    """Each path counts for the aim of which it has the largest share."""
    shares = aims / pilot.ratios(tilt)
    weights = (shares / (shares.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
    if not weights.any():
        return tilt
    # A few paths with all the weight would be fitted as they are. Flatter weights take a shorter step.
    weights[weights < 1e-100] = 0.0
    while _effective(weights) < min(_FITTED_PATHS, np.count_nonzero(weights) / 2):
        weights **= 0.8
    return tilt.refitted(pilot.paths, pilot.tallies, weights / weights.sum())


def _best_share(tilt: Tilt, plain: _Pilot, tilted: _Pilot, overhead: float) -> float:
    """That which brings the slowest leg to a given relative error soonest, while no leg gets much slower."""
    ratios, legs = np.append(plain.ratios(tilt), tilted.ratios(tilt)), np.hstack([plain.legs, tilted.legs])
    chances = 1 / (1 + ratios)
    chances /= chances.sum()
    means = legs @ chances
    if not (means > 0).any():
        return 0.0
    legs = legs[means > 0] / means[means > 0, None]
    weighted = chances[:, None] / (1 - _SHARES + _SHARES * ratios[:, None])
    before = legs**2 @ chances - 1 + 1e-9
    # The weight itself is a control variate.
    with_control = (
        legs**2 @ weighted - 1 - (legs @ weighted - 1) ** 2 / np.maximum(weighted.sum(axis=0) - 1, 1e-9)
    )
    after = np.clip(with_control, 1e-3 * np.minimum(before, 1)[:, None], before[:, None] / (1 - _SHARES))
    costs = 1 + _SHARES * ((overhead + tilted.events - 1) / (overhead + plain.events - 1) - 1)
    times = after * costs
    slowest = np.where((times <= _MOST_SLOWDOWN * before[:, None]).all(axis=0), times.max(axis=0), np.inf)
    return float(_SHARES[slowest.argmin()]) if slowest.min() * _LEAST_GAIN < before.max() else 0.0
