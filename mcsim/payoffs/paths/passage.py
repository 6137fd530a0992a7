"""When each path first reaches a barrier."""

import numpy as np

from mcsim.engine.jit import inlined, kernel
from mcsim.engine.paths import LossPaths
from mcsim.inputs.arrays import Floats
from mcsim.payoffs.paths.layers import size_of
from mcsim.payoffs.unwind import Barrier


def first_layer_at(paths: LossPaths, level: float) -> tuple[int, int]:
    """The first layer with such a loss, which may be today's, and how many paths get that far."""
    for layer in np.flatnonzero(paths.most_loss >= level)[:1]:
        return int(layer), int(paths.layers[layer + 1] - paths.layers[layer])
    return len(paths.most_loss), 0


def passage_times(paths: LossPaths, barrier: Barrier, size: int) -> Floats:
    """For the first `size` paths; infinite for one that never reaches it."""
    times, (layer, candidates) = np.full(size, np.inf), first_layer_at(paths, barrier.levels.min())
    _find(paths, barrier, max(layer, 1), times[:candidates])
    return times


@inlined
def _first_passage(paths: LossPaths, path: int, layer: int, barrier: Barrier) -> float:
    """No event before `layer` takes the loss to any level."""
    for step in range(len(barrier.levels)):
        level, next_step = barrier.levels[step], barrier.starts[step + 1]
        if paths.loss[paths.layers[layer - 1] + path] >= level:  # the level stepped down onto the path
            return barrier.starts[step]
        while path < size_of(paths, layer) and paths.time[paths.layers[layer] + path] < next_step:
            if paths.loss[paths.layers[layer] + path] >= level:
                return paths.time[paths.layers[layer] + path]
            layer += 1
    return np.inf


@kernel
def _find(paths: LossPaths, barrier: Barrier, layer: int, times: Floats) -> None:
    for path in range(len(times)):
        times[path] = _first_passage(paths, path, layer, barrier)
