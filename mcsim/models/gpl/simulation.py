"""Exact cluster paths: one Poisson stream in total intensity, then a draw for each amplitude.

A gamma intensity makes N_j negative binomial, which is a Poisson stream of logarithmic multiples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim.engine.arrivals import draw_arrivals
from mcsim.engine.drafts import Draft, PathByPath
from mcsim.engine.jit import inlined, kernel
from mcsim.engine.lookup import last_at_or_below
from mcsim.engine.losses import fill_losses, unfilled_paths
from mcsim.engine.paths import LossPaths, Sightings, Simulator
from mcsim.engine.samplers import logarithmic
from mcsim.engine.streams import (
    Purpose,
    Stream,
    StreamKey,
    Streams,
    empty_streams,
    exponential,
    load,
    open_stream,
    store,
    stream_key,
    uniform,
)
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.holdings import EqualSteps, Holdings
from mcsim.models.gpl.intensities import Stretches


class _Clusters(NamedTuple):
    """Each scenario's stretches of constant rates, up to the horizon."""

    amplitudes: Ints
    scenario_thresholds: Floats  # the chance of any earlier scenario
    starts: Floats
    scales: Floats  # (stretch, amplitude)
    mean_waits: Floats  # (scenario, stretch)
    cumulated: Floats  # likewise: the total intensity up to each stretch's start, and then to the horizon
    thresholds: Floats  # (scenario, stretch, amplitude): the chance of any earlier amplitude


def cluster_simulator(
    amplitudes: Sequence[int], stretches: Stretches, holdings: Holdings, horizon: float, seed: int
) -> Simulator:
    edges, scales = np.minimum([0.0, *stretches.knots[:-1], np.inf], horizon), stretches.scales
    bunching = np.divide(np.log1p(scales), scales, out=np.ones_like(scales), where=scales > 0)
    running = np.cumsum(np.pad(stretches.rates * bunching, ((0, 0), (0, 0), (1, 0))), axis=2)
    totals = np.where(running[..., -1] > 1e-300, running[..., -1], 0.0)  # below this the mean wait overflows
    mean_waits = 1 / np.maximum(totals, 1e-300)
    clusters = _Clusters(
        amplitudes=np.array(amplitudes, np.int64),
        scenario_thresholds=np.cumsum([0.0, *stretches.probabilities[:-1]]),
        starts=edges[:-1],
        scales=np.ascontiguousarray(scales),
        mean_waits=np.ascontiguousarray(mean_waits),
        cumulated=np.ascontiguousarray(np.cumsum(np.pad(totals * np.diff(edges), ((0, 0), (1, 0))), axis=1)),
        thresholds=np.ascontiguousarray(running[..., :-1] * mean_waits[..., None]),
    )
    plain = len(stretches.probabilities) == 1 and not scales.any()
    return (_LayerByLayer if plain else _Mixed)(clusters, holdings, seed)


@inlined
def _placed(
    clusters: _Clusters, scenario: int | np.uint64, cumulated: float, draw: float
) -> tuple[float, int, float]:
    """The time, amplitude and scale of an arrival at this total intensity."""
    stretch = last_at_or_below(clusters.cumulated[scenario], cumulated)
    passed = (cumulated - clusters.cumulated[scenario, stretch]) * clusters.mean_waits[scenario, stretch]
    kind = last_at_or_below(clusters.thresholds[scenario, stretch], draw)
    return clusters.starts[stretch] + passed, clusters.amplitudes[kind], clusters.scales[stretch, kind]


class _LayerByLayer(Simulator):
    """For a deterministic intensity, where all paths draw alike and the draws vectorise."""

    def __init__(self, clusters: _Clusters, holdings: Holdings, seed: int) -> None:
        self.max_events = holdings.names  # by then even the smallest clusters have emptied the pool
        self._clusters, self._steps, self._unit_waits = clusters, holdings.steps, np.ones(holdings.names)
        self._keys = stream_key(seed, Purpose.ARRIVALS), stream_key(seed, Purpose.CLUSTER_SIZES)

    def simulate(self, first_path: int, size: int, workspace: Workspace) -> LossPaths:
        total = self._clusters.cumulated[0, -1]
        arrivals = draw_arrivals(self._keys[0], first_path, size, self._unit_waits, total, workspace)
        paths, streams = unfilled_paths(arrivals, workspace), empty_streams(size, workspace)
        _mark(paths, self._clusters, self._keys[1], streams, self._steps)
        return paths


@kernel
def _mark(paths: LossPaths, clusters: _Clusters, key: StreamKey, streams: Streams, steps: EqualSteps) -> None:
    """Turn each arrival's cumulated intensity into a time, and draw how many names it takes."""
    for path in range(len(paths.number)):
        store(streams, path, open_stream(key, paths.number[path]))
        paths.defaults[path] = 0
    for layer in range(1, len(paths.layers) - 1):
        previous, first, stop = paths.layers[layer - 1 : layer + 2]
        times, before, after = paths.time[first:], paths.defaults[previous:], paths.defaults[first:]
        for path in range(stop - first):
            stream, draw = uniform(load(streams, path, layer - 1))
            store(streams, path, stream)
            times[path], amplitude, _ = _placed(clusters, 0, times[path], draw)
            after[path] = min(before[path] + amplitude, steps.names)
    fill_losses(paths, len(paths.most_loss), steps)


class _Mixed(PathByPath):
    """For gamma intensities and scenarios."""

    def __init__(self, clusters: _Clusters, holdings: Holdings, seed: int) -> None:
        super().__init__(holdings)
        self._clusters, self._key = clusters, stream_key(seed, Purpose.ARRIVALS)
        self.features = len(clusters.scenario_thresholds)

    def draw(self, first_path: int, draft: Draft, workspace: Workspace) -> bool:
        return _draw(self._key, first_path, self._clusters, self.max_events, draft)

    def observe(self, paths: LossPaths, when: Sightings, workspace: Workspace) -> Floats:
        """A 1 for the scenario that holds, and a 0 for each other."""
        seen = when.blank(self.features)
        _mark_scenarios(self._key, paths.number[when.paths], self._clusters, seen)
        return seen


@inlined
def _scenario(key: StreamKey, path: int, clusters: _Clusters) -> tuple[Stream, np.uint64]:
    stream, draw = uniform(open_stream(key, path))
    return stream, last_at_or_below(clusters.scenario_thresholds, draw)


@kernel
def _mark_scenarios(key: StreamKey, numbers: Ints, clusters: _Clusters, seen: Floats) -> None:
    for row, path in enumerate(numbers):
        seen[:, row, _scenario(key, path, clusters)[1]] = 1.0


@kernel
def _draw(key: StreamKey, first_path: int, clusters: _Clusters, names: int, draft: Draft) -> bool:
    used, bunched = 0, clusters.scales.any()
    for path in range(len(draft.ends)):
        if used + names > len(draft.time):
            return False
        (stream, scenario), taken = _scenario(key, first_path + path, clusters), 0
        stream, cumulated = exponential(stream)
        while cumulated < clusters.cumulated[scenario, -1] and taken < names:
            stream, draw = uniform(stream)
            draft.time[used], size, scale = _placed(clusters, scenario, cumulated, draw)
            if bunched:
                stream, multiple = logarithmic(stream, scale)
                size *= int(multiple)
            draft.mark[used] = size
            stream, wait = exponential(stream)
            used, taken, cumulated = used + 1, taken + size, cumulated + wait
        draft.ends[path] = used
    return True
