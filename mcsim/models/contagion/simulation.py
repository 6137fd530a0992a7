"""Exact contagion paths: one exponential wait for each default."""

import numpy as np

from mcsim.engine.arrivals import draw_arrivals
from mcsim.engine.jit import kernel
from mcsim.engine.losses import fill_losses, unfilled_paths
from mcsim.engine.paths import LossPaths, Simulator
from mcsim.engine.streams import Purpose, stream_key
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.market.holdings import EqualSteps, Holdings


class ContagionSimulator(Simulator):
    def __init__(self, default_rates: Floats, holdings: Holdings, horizon: float, seed: int) -> None:
        self.max_events = holdings.names
        self._steps, self._horizon, self._key = holdings.steps, horizon, stream_key(seed, Purpose.ARRIVALS)
        with np.errstate(divide="ignore", over="ignore"):  # at a zero rate the wait is endless
            self._mean_waits = 1 / default_rates[:-1]

    def simulate(self, first_path: int, size: int, workspace: Workspace) -> LossPaths:
        arrivals = draw_arrivals(self._key, first_path, size, self._mean_waits, self._horizon, workspace)
        paths = unfilled_paths(arrivals, workspace)
        _one_default_each(paths, self._steps)
        return paths


@kernel
def _one_default_each(paths: LossPaths, steps: EqualSteps) -> None:
    for layer in range(len(paths.layers) - 1):
        paths.defaults[paths.layers[layer] : paths.layers[layer + 1]] = layer
    fill_losses(paths, len(paths.most_loss), steps)
