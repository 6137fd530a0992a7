"""From a model's default counts to the pool's losses."""

import numpy as np

from mcsim.engine.arrivals import Arrivals
from mcsim.engine.jit import inlined
from mcsim.engine.paths import LossPaths
from mcsim.engine.workspace import Workspace


def unfilled_paths(arrivals: Arrivals, workspace: Workspace) -> LossPaths:
    """For a model's kernel to set `defaults`, and then call `fill_losses`."""
    events, depth = len(arrivals.time), len(arrivals.layers) - 1
    return LossPaths(
        *arrivals,
        defaults=workspace.array("defaults", events, np.int64),
        loss=workspace.array("loss", events),
        defaulted=workspace.array("defaulted", events),
        most_loss=np.empty(depth),
        most_defaulted=np.empty(depth),
    )


@inlined
def fill_losses(paths: LossPaths, names: int, recovery: float) -> None:
    for layer in range(len(paths.layers) - 1):
        first, stop = paths.layers[layer], paths.layers[layer + 1]
        defaults, defaulted, loss = paths.defaults[first:], paths.defaulted[first:], paths.loss[first:]
        most = 0
        for path in range(stop - first):
            defaulted[path] = defaults[path] * (1 / names)
            loss[path] = (1 - recovery) * defaulted[path]
            most = max(most, defaults[path])
        paths.most_defaulted[layer] = most * (1 / names)
        paths.most_loss[layer] = (1 - recovery) * paths.most_defaulted[layer]
