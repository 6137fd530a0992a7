"""From a model's default counts to the pool's losses."""

import numpy as np

from mcsim.engine.arrivals import Arrivals
from mcsim.engine.jit import kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Ints
from mcsim.market.pool import Pool


def empty_defaults(arrivals: Arrivals, workspace: Workspace) -> Ints:
    return workspace.array("defaults", len(arrivals.time), np.int64)


def loss_paths(arrivals: Arrivals, defaults: Ints, pool: Pool, workspace: Workspace) -> LossPaths:
    """`defaults` is the count just after each arrival."""
    room, depth = len(arrivals.time), len(arrivals.layers) - 1
    losses = workspace.array("loss", room), workspace.array("defaulted", room)
    paths = LossPaths(*arrivals, defaults, *losses, np.empty(depth), np.empty(depth))
    _fill_losses(paths, 1 / pool.names, 1 - pool.recovery)
    return paths


@kernel
def _fill_losses(paths: LossPaths, name_weight: float, loss_given_default: float) -> None:
    for layer in range(len(paths.layers) - 1):
        first, stop = paths.layers[layer], paths.layers[layer + 1]
        defaults, defaulted, loss = paths.defaults[first:], paths.defaulted[first:], paths.loss[first:]
        most = 0
        for path in range(stop - first):
            defaulted[path] = defaults[path] * name_weight
            loss[path] = loss_given_default * defaulted[path]
            most = max(most, defaults[path])
        paths.most_defaulted[layer] = most * name_weight
        paths.most_loss[layer] = loss_given_default * paths.most_defaulted[layer]
