"""Exact cluster paths: one Poisson stream in total intensity, then a draw for each amplitude."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim.engine.arrivals import draw_arrivals
from mcsim.engine.jit import kernel
from mcsim.engine.lookup import last_at_or_below
from mcsim.engine.losses import fill_losses, unfilled_paths
from mcsim.engine.paths import LossPaths
from mcsim.engine.streams import (
    Purpose,
    StreamKey,
    Streams,
    empty_streams,
    load,
    open_stream,
    store,
    stream_key,
    uniform,
)
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.pool import Pool


class _Clusters(NamedTuple):
    """The stretches of constant rates in which a cluster can come before the horizon."""

    amplitudes: Ints
    starts: Floats
    mean_waits: Floats
    cumulated: Floats  # the total intensity up to each stretch's start
    thresholds: Floats  # (stretch, amplitude): the chance of any earlier amplitude


class ClusterSimulator:
    def __init__(
        self,
        amplitudes: Sequence[int],
        knots: Sequence[float],
        rates: Floats,
        pool: Pool,
        horizon: float,
        seed: int,
    ) -> None:
        """`rates` is (stretch up to each knot, amplitude); the last stretch has no end."""
        edges = np.minimum([0.0, *knots[:-1], np.inf], horizon)
        running = np.cumsum(np.pad(rates, ((0, 0), (1, 0))), axis=1)
        expected = running[:, -1] * np.diff(edges)
        live = expected > 1e-300  # below this the mean wait overflows
        cumulated = np.cumsum(np.append(0.0, expected[live]))
        self._clusters = _Clusters(
            amplitudes=np.array(amplitudes, np.int64),
            starts=edges[:-1][live],
            mean_waits=1 / running[live, -1],
            cumulated=cumulated[:-1],
            thresholds=np.ascontiguousarray(running[live, :-1] / running[live, -1:]),
        )
        self.max_events = pool.names  # by then even the smallest clusters have emptied the pool
        self._pool, self._unit_waits, self._total = pool, np.ones(pool.names), float(cumulated[-1])
        self._keys = stream_key(seed, Purpose.ARRIVALS), stream_key(seed, Purpose.CLUSTER_SIZES)

    def simulate(self, first_path: int, size: int, workspace: Workspace) -> LossPaths:
        arrivals = draw_arrivals(self._keys[0], first_path, size, self._unit_waits, self._total, workspace)
        paths, streams = unfilled_paths(arrivals, workspace), empty_streams(size, workspace)
        _mark(paths, self._clusters, self._keys[1], streams, self._pool.names, self._pool.recovery)
        return paths


@kernel
def _mark(
    paths: LossPaths, clusters: _Clusters, key: StreamKey, streams: Streams, names: int, recovery: float
) -> None:
    """Turn each arrival's cumulated intensity into a time, and draw how many names it takes."""
    for path in range(len(paths.number)):
        store(streams, path, open_stream(key, paths.number[path]))
        paths.defaults[path] = 0
    for layer in range(1, len(paths.layers) - 1):
        previous, first, stop = paths.layers[layer - 1 : layer + 2]
        times, before, after = paths.time[first:], paths.defaults[previous:], paths.defaults[first:]
        for path in range(stop - first):
            stretch = last_at_or_below(clusters.cumulated, times[path])
            passed = (times[path] - clusters.cumulated[stretch]) * clusters.mean_waits[stretch]
            times[path] = clusters.starts[stretch] + passed
            stream, draw = uniform(load(streams, path, layer - 1))
            store(streams, path, stream)
            amplitude = clusters.amplitudes[last_at_or_below(clusters.thresholds[stretch], draw)]
            after[path] = min(before[path] + amplitude, names)
    fill_losses(paths, names, recovery)
