"""Exact arrivals with no time grid.

Arrivals at a CIR intensity have the law of the deaths in a linear birth-death-immigration chain,
whose population K is Poisson with mean ρλ given λ. So the chain is simulated in place of λ.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import uint64

from mcsim.engine.drafts import Draft, PathByPath
from mcsim.engine.jit import called, inlined, kernel
from mcsim.engine.lookup import last_at_or_below
from mcsim.engine.samplers import gamma, normal, poisson
from mcsim.engine.streams import Purpose, Stream, StreamKey, exponential, open_substream, stream_key, uniform
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.holdings import Holdings
from mcsim.models.cox.intensity import CoxIntensity, ModelTime, Regime

_SLOWEST = 1e-12
"""The least speed. With none and no volatility, nothing would die and ρ would be infinite."""


class _Chain(NamedTuple):
    """A regime as the chain sees it. The first three rates are for each member of the population."""

    arrival: float
    birth: float
    total: float  # the rest of it is wipeouts
    immigration: float
    jump_rate: float
    wipeout_rate: float
    population: float  # ρ
    inflow: float  # κλ∞
    variance: float
    end: float
    followed: float  # 1 if λ must be followed, because ρ changes later


class _Sources(NamedTuple):
    """Source s has the rows of `chains` from firsts[s], and row r those of `jumps` from first_jumps[r]."""

    initial: Floats
    amplitudes: Ints
    most: Ints  # arrivals that can matter
    share: float  # the chance that an arrival counts, for each that still can; capped at 1
    firsts: Ints
    chains: Floats
    first_jumps: Ints
    jumps: Floats


def _chains(regimes: Sequence[Regime]) -> list[_Chain]:
    chains = []
    for regime, end in zip(regimes, [*(later.start for later in regimes[1:]), math.inf], strict=True):
        speed, variance, exits = max(regime.speed, _SLOWEST), regime.volatility**2, 1 + regime.wipeout_slope
        total = math.sqrt(speed**2 + 2 * exits * variance)
        population, inflow = 2 * exits / (total + speed), regime.speed * regime.level
        chains.append(
            _Chain(
                arrival=1 / population,
                birth=variance * population / 2,
                total=(exits / population + variance * population / 2),
                immigration=inflow * population,
                jump_rate=sum(jumps.rate for jumps in regime.jumps),
                wipeout_rate=regime.wipeout_rate,
                population=population,
                inflow=inflow,
                variance=variance,
                end=end,
                followed=0.0,
            )
        )
    changes = [row for row, (a, b) in enumerate(pairwise(chains), 1) if a.population != b.population]
    return [chain._replace(followed=float(row < max(changes, default=0))) for row, chain in enumerate(chains)]


class CoxSimulator(PathByPath):
    def __init__(
        self,
        sources: Sequence[tuple[CoxIntensity, int]],
        share: float,
        clock: ModelTime,
        holdings: Holdings,
        horizon: float,
        seed: int,
    ) -> None:
        """A source is an intensity with its amplitude. An arrival hits a given name with chance `share`."""
        regimes = [regime for intensity, _ in sources for regime in intensity.regimes]
        amplitudes = np.array([amplitude for _, amplitude in sources])
        self._sources = _Sources(
            initial=np.array([intensity.initial for intensity, _ in sources]),
            amplitudes=amplitudes,
            most=-(-holdings.names // amplitudes),
            share=share,
            firsts=np.cumsum([0, *(len(intensity.regimes) for intensity, _ in sources)]),
            chains=np.array([chain for intensity, _ in sources for chain in _chains(intensity.regimes)]),
            first_jumps=np.cumsum([0, *(len(regime.jumps) for regime in regimes)]),
            jumps=np.array([jumps for regime in regimes for jumps in regime.jumps], float).reshape(-1, 3),
        )
        super().__init__(holdings, int(self._sources.most.sum()))
        self._clock, self._limit = clock, float(clock.at(np.array([horizon]))[0])
        self._keys = stream_key(seed, Purpose.ARRIVALS), stream_key(seed, Purpose.INTENSITY)

    def draw(self, first_path: int, draft: Draft, workspace: Workspace) -> bool:
        return _draw(self._keys, first_path, self._sources, self._clock, self._limit, self.max_events, draft)


@inlined
def _chain(table: Floats, row: int) -> _Chain:
    r = table[row]
    return _Chain(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8], r[9], r[10])


@called
def _advanced(
    stream: Stream, intensity: float, chain: _Chain, alive: float, span: float
) -> tuple[Stream, float]:
    """Given the population, λ is a CIR process: dλ = (κλ∞ + σ²K - hλ) dt + σ √λ dW, h the total rate."""
    decayed = -math.expm1(-chain.total * span) / chain.total
    kept, inflow = intensity * math.exp(-chain.total * span), chain.inflow + chain.variance * alive
    scale = chain.variance * decayed / 2
    if scale <= 1e-30 * (kept + inflow * decayed):  # the noise is below rounding
        return stream, kept + inflow * decayed
    shape = 2 * inflow / chain.variance
    if shape > 0.5:
        stream, central = gamma(stream, shape - 0.5)
        stream, shock = normal(stream)
        return stream, scale * central + (shock * math.sqrt(scale / 2) + math.sqrt(kept)) ** 2
    stream, extra = poisson(stream, kept / scale)
    stream, central = gamma(stream, shape + extra)
    return stream, scale * central


@called
def _jump(stream: Stream, jumps: Floats, pick: float, population: float) -> tuple[Stream, float, float]:
    """The jump in λ and in the population. `pick` is uniform up to the jumps' total rate."""
    kind = 0
    while kind < len(jumps) - 1 and pick >= jumps[kind, 0]:
        pick -= jumps[kind, 0]
        kind += 1
    stream, size = gamma(stream, jumps[kind, 1])
    stream, born = poisson(stream, population * jumps[kind, 2] * size)
    return stream, jumps[kind, 2] * size, born


@inlined
def _arrivals(
    keys: tuple[StreamKey, StreamKey], path: int, sources: _Sources, source: int, limit: float, times: Floats
) -> tuple[int, bool]:
    """Fills in `times`. Returns how many, and whether the last is a wipeout."""
    stream, aside = open_substream(keys[0], path, source), open_substream(keys[1], path, source)
    time, count, most = 0.0, 0, sources.most[source]
    intensity, alive, population = sources.initial[source], 0.0, 0.0
    for row in range(sources.firsts[source], sources.firsts[source + 1]):
        chain = _chain(sources.chains, row)
        if chain.population != population:
            population = chain.population
            stream, alive = poisson(stream, population * intensity)
        end, outside = min(chain.end, limit), chain.immigration + chain.jump_rate + chain.wipeout_rate
        while count < most:
            rate = chain.total * alive + outside
            stream, wait = exponential(stream)
            stream, draw = uniform(stream)
            before, time = time, time + wait / rate
            if not time < end:  # as is the NaN of a zero draw at a zero rate
                time = end
            if chain.followed:
                aside, intensity = _advanced(aside, intensity, chain, alive, time - before)
            if time == end:
                break
            pick, deaths, times[uint64(count)] = draw * rate, chain.arrival * alive, time
            ordinary = deaths + chain.birth * alive + chain.immigration
            if pick < ordinary:
                count += pick < deaths * min((most - count) * sources.share, 1.0)
                alive += -1.0 if pick < deaths else 1.0
            elif pick < ordinary + chain.jump_rate:
                jumps = sources.jumps[sources.first_jumps[row] : sources.first_jumps[row + 1]]
                stream, size, born = _jump(stream, jumps, pick - ordinary, population)
                intensity, alive = intensity + size, alive + born
            else:
                return count + 1, True
        if end == limit:
            break
    return count, False


@kernel
def _draw(
    keys: tuple[StreamKey, StreamKey],
    first_path: int,
    sources: _Sources,
    clock: ModelTime,
    limit: float,
    max_events: int,
    draft: Draft,
) -> bool:
    used = 0
    for path in range(len(draft.ends)):
        if used + max_events > len(draft.time):
            return False
        for source in range(len(sources.most)):
            count, wiped_out = _arrivals(keys, first_path + path, sources, source, limit, draft.time[used:])
            draft.mark[used : used + count] = sources.amplitudes[source]
            used += count
            if wiped_out:
                draft.mark[used - 1] = sources.most[source] * sources.amplitudes[source]
        draft.ends[path] = used
    for event in range(used):
        piece = last_at_or_below(clock.readings, draft.time[event])
        draft.time[event] = (
            clock.starts[piece] + (draft.time[event] - clock.readings[piece]) / clock.slopes[piece]
        )
    return True
