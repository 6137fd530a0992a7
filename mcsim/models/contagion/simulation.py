"""Exact contagion paths: one exponential wait for each default."""

import numpy as np

from mcsim.engine.arrivals import draw_arrivals
from mcsim.engine.jit import kernel
from mcsim.engine.losses import empty_defaults, loss_paths
from mcsim.engine.paths import LossPaths
from mcsim.engine.streams import Purpose, stream_key
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.pool import Pool


class ContagionSimulator:
    def __init__(self, default_rates: Floats, pool: Pool, horizon: float, seed: int) -> None:
        self.max_events = pool.names
        self._pool, self._horizon, self._key = pool, horizon, stream_key(seed, Purpose.ARRIVALS)
        with np.errstate(divide="ignore", over="ignore"):  # at a zero rate the wait is endless
            self._mean_waits = 1 / default_rates[:-1]

    def simulate(self, first_path: int, size: int, workspace: Workspace) -> LossPaths:
        arrivals = draw_arrivals(self._key, first_path, size, self._mean_waits, self._horizon, workspace)
        defaults = empty_defaults(arrivals, workspace)
        _one_default_each(arrivals.layers, defaults)
        return loss_paths(arrivals, defaults, self._pool, workspace)


@kernel
def _one_default_each(layers: Ints, defaults: Ints) -> None:
    for layer in range(len(layers) - 1):
        defaults[layers[layer] : layers[layer + 1]] = layer
