"""Exact arrivals with no time grid, from the population that stands in for each intensity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim.engine.drafts import Draft, PathByPath
from mcsim.engine.jit import inlined, kernel
from mcsim.engine.lookup import last_at_or_below
from mcsim.engine.paths import LossPaths, Sightings
from mcsim.engine.streams import Purpose, StreamKey, exponential, open_substream, random_bits, stream_key
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.holdings import Holdings
from mcsim.models.cox.intensity import NO_COUNTERPARTY, CoxIntensity, Exposure, ModelTime
from mcsim.models.cox.observation import Steps, empty_steps, take_steps
from mcsim.models.cox.population import rates_of
from mcsim.models.cox.walk import Listing, Source, arrivals, counterparty_default, list_steps


class _Sources(NamedTuple):
    """Source s has the rows of `rates` from firsts[s]."""

    initial: Floats
    amplitudes: Ints
    most: Ints  # arrivals that can matter
    firsts: Ints
    rates: Floats
    first_jumps: Ints
    jumps: Floats
    clock: ModelTime
    limit: float  # the horizon on that clock
    key: StreamKey


class CoxSimulator(PathByPath):
    def __init__(
        self,
        sources: Sequence[tuple[CoxIntensity, int]],
        share: float,
        clock: ModelTime,
        holdings: Holdings,
        horizon: float,
        seed: int,
        exposure: Exposure = NO_COUNTERPARTY,
    ) -> None:
        """A source is an intensity with its amplitude. An arrival hits a given name with chance `share`."""
        regimes = [regime for intensity, _ in sources for regime in intensity.regimes]
        amplitudes = np.array([amplitude for _, amplitude in sources])
        self._sources = _Sources(
            initial=np.array([intensity.initial for intensity, _ in sources]),
            amplitudes=amplitudes,
            most=-(-holdings.names // amplitudes),
            firsts=np.cumsum([0, *(len(intensity.regimes) for intensity, _ in sources)]),
            rates=np.array(
                [rates for intensity, _ in sources for rates in rates_of(intensity, exposure.slope)]
            ),
            first_jumps=np.cumsum([0, *(len(regime.jumps) for regime in regimes)]),
            jumps=np.array([jumps for regime in regimes for jumps in regime.jumps], float).reshape(-1, 3),
            clock=clock,
            limit=float(clock.at(np.array(horizon))),
            key=stream_key(seed, Purpose.ARRIVALS),
        )
        super().__init__(holdings, int(self._sources.most.sum()))
        self._share, self._exposure, self._seed = share, exposure, seed
        self.features, self._state_key = len(sources), stream_key(seed, Purpose.STATE)

    def draw(self, first_path: int, draft: Draft, workspace: Workspace) -> bool:
        return _draw(first_path, self._sources, self._share, self.max_events, draft)

    def observe(self, paths: LossPaths, when: Sightings, workspace: Workspace) -> Floats:
        """Each source's λ."""
        seen, clock = when.blank(self.features), self._sources.clock
        times, steps = (clock.at(when.dates), clock.at(when.last)), empty_steps(workspace)
        _observe(paths.number[when.paths], self._sources, self._state_key, *times, steps, seen.reshape(-1))
        return seen

    def counterparty_defaults(self, paths: LossPaths) -> Floats:
        times, key = np.empty(len(paths.number)), stream_key(self._seed, Purpose.COUNTERPARTY)
        _counterparty_defaults(paths.number, self._sources, key, self._exposure, times)
        return times


@inlined
def _source(sources: _Sources, source: int) -> Source:
    first, stop = sources.firsts[source], sources.firsts[source + 1]
    return Source(
        sources.initial[source], sources.rates[first:stop], sources.first_jumps[first:], sources.jumps
    )


@inlined
def _in_calendar(clock: ModelTime, reading: float) -> float:
    piece = last_at_or_below(clock.readings, reading)
    return clock.starts[piece] + (reading - clock.readings[piece]) / clock.slopes[piece]


@kernel
def _draw(first_path: int, sources: _Sources, share: float, max_events: int, draft: Draft) -> bool:
    used = 0
    for path in range(len(draft.ends)):
        if used + max_events > len(draft.time):
            return False
        for source, most in enumerate(sources.most):
            stream = open_substream(sources.key, first_path + path, source)
            times = draft.time[used : used + most]
            count, wiped_out = arrivals(stream, _source(sources, source), sources.limit, share, times)
            draft.mark[used : used + count] = sources.amplitudes[source]
            used += count
            if wiped_out:
                draft.mark[used - 1] = most * sources.amplitudes[source]
        draft.ends[path] = used
    for event in range(used):
        draft.time[event] = _in_calendar(sources.clock, draft.time[event])
    return True


@kernel
def _observe(
    numbers: Ints, sources: _Sources, key: StreamKey, dates: Floats, last: Floats, steps: Steps, seen: Floats
) -> None:
    listing, features = Listing(0, 0.0), len(sources.most)
    for row, path in enumerate(numbers):
        for source in range(features):
            stream = open_substream(sources.key, path, source)
            aside = np.int64(random_bits(open_substream(key, path, source))[1] >> np.uint64(2))
            targets = row * features + source, len(numbers) * features
            own = _source(sources, source)
            listing = list_steps(
                stream, int(aside), own, dates, last[row], targets, steps, listing, key, seen
            )
    take_steps(steps, listing.waiting, key, listing.intensity, seen)


@kernel
def _counterparty_defaults(
    numbers: Ints, sources: _Sources, key: StreamKey, exposure: Exposure, times: Floats
) -> None:
    for row, path in enumerate(numbers):
        aside, wait = exponential(open_substream(key, path, 0))
        limit = wait / exposure.rate if wait < exposure.rate * sources.limit else sources.limit
        stream = open_substream(sources.key, path, 0)
        reading = counterparty_default(stream, aside, _source(sources, 0), exposure.chance, limit)
        times[row] = _in_calendar(sources.clock, reading) if reading < sources.limit else np.inf
