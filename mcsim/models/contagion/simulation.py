"""Exact contagion paths: one exponential wait for each default."""

import numpy as np

from mcsim.engine.count_simulator import CountSimulator, PoolByCount, record
from mcsim.engine.jit import kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.streams import StreamKey, exponential, open_stream
from mcsim.inputs.arrays import Floats
from mcsim.market.pool import Pool


@kernel
def _fill(
    paths: LossPaths, key: StreamKey, first_path: int, horizon: float, pool: PoolByCount, mean_waits: Floats
) -> None:
    event = paths.offsets[0] = 0
    for path in range(len(paths.offsets) - 1):
        stream = open_stream(key, first_path + path)
        time = 0.0
        for defaults in range(len(mean_waits)):
            stream, wait = exponential(stream)
            time += wait * mean_waits[defaults]
            if not time < horizon:  # also true of the NaN from a zero draw at a zero rate
                break
            record(paths, event, time, defaults + 1, pool)
            event += 1
        paths.offsets[path + 1] = event


def contagion_simulator(default_rates: Floats, pool: Pool, horizon: float, seed: int) -> CountSimulator:
    with np.errstate(divide="ignore", over="ignore"):  # at a zero rate the wait is endless
        return CountSimulator(_fill, 1 / default_rates[:-1], pool, horizon, seed)
