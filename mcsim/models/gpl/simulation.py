"""Exact cluster paths: one Poisson stream in total intensity, then a draw for the amplitude."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim.engine.count_simulator import CountSimulator, PoolByCount, record
from mcsim.engine.jit import inlined, kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.streams import StreamKey, exponential, open_stream, uniform
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.pool import Pool


class _Clusters(NamedTuple):
    """The stretches of constant rates in which a cluster can come before the horizon."""

    amplitudes: Ints
    starts: Floats
    mean_waits: Floats
    cumulated: Floats  # total intensity at each stretch's start, then at the horizon
    shares: Floats  # (stretch, amplitude): the chance of this amplitude or an earlier one


@inlined
def _amplitude(clusters: _Clusters, stretch: int, draw: float) -> int:
    choice = 0
    while draw >= clusters.shares[stretch, choice]:
        choice += 1
    return int(clusters.amplitudes[choice])


@kernel
def _fill(
    paths: LossPaths, key: StreamKey, first_path: int, horizon: float, pool: PoolByCount, clusters: _Clusters
) -> None:
    names = len(pool.loss) - 1
    event = paths.offsets[0] = 0
    for path in range(len(paths.offsets) - 1):
        stream = open_stream(key, first_path + path)
        clock, stretch, defaults = 0.0, 0, 0
        while defaults < names:
            stream, wait = exponential(stream)
            clock += wait
            if clock >= clusters.cumulated[-1]:
                break
            while clock >= clusters.cumulated[stretch + 1]:
                stretch += 1
            time = (
                clusters.starts[stretch]
                + (clock - clusters.cumulated[stretch]) * clusters.mean_waits[stretch]
            )
            stream, draw = uniform(stream)
            defaults = min(defaults + _amplitude(clusters, stretch, draw), names)
            record(paths, event, min(time, horizon), defaults, pool)
            event += 1
        paths.offsets[path + 1] = event


def cluster_simulator(
    amplitudes: Sequence[int], knots: Sequence[float], rates: Floats, pool: Pool, horizon: float, seed: int
) -> CountSimulator:
    """`rates` is (stretch up to each knot, amplitude); the last stretch has no end."""
    edges = np.minimum([0.0, *knots[:-1], np.inf], horizon)
    running = np.cumsum(rates, axis=1)
    expected = running[:, -1] * np.diff(edges)
    live = expected > 1e-300  # below this the mean wait overflows
    clusters = _Clusters(
        amplitudes=np.array(amplitudes, np.int64),
        starts=edges[:-1][live],
        mean_waits=1 / running[live, -1],
        cumulated=np.append(0.0, np.cumsum(expected[live])),
        shares=np.ascontiguousarray(running[live] / running[live, -1:]),
    )
    return CountSimulator(_fill, clusters, pool, horizon, seed)
