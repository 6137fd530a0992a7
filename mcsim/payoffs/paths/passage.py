"""When each path first reaches a barrier."""

from typing import NamedTuple

from mcsim.engine.jit import inlined
from mcsim.engine.paths import LossPaths
from mcsim.inputs.arrays import Floats, Ints
from mcsim.payoffs.paths.layers import size_of
from mcsim.payoffs.unwind import Barrier

NEVER = 2**62


class Passages(NamedTuple):
    """By path."""

    time: Floats
    layer: Ints  # of its last event by then, or NEVER


@inlined
def _first_passage(paths: LossPaths, path: int, layer: int, barrier: Barrier) -> tuple[float, int]:
    """No layer before `layer` reaches any level."""
    for step in range(len(barrier.levels)):
        level, next_step = barrier.levels[step], barrier.starts[step + 1]
        if paths.loss[paths.layers[layer - 1] + path] >= level:  # the level stepped down onto the path
            return barrier.starts[step], layer - 1
        while path < size_of(paths, layer) and paths.time[paths.layers[layer] + path] < next_step:
            if paths.loss[paths.layers[layer] + path] >= level:
                return paths.time[paths.layers[layer] + path], layer
            layer += 1
    return 0.0, NEVER


@inlined
def _first_layer_at(paths: LossPaths, barrier: Barrier) -> int:
    for layer in range(len(paths.most_loss)):  # a level may step down onto the loss of today
        for level in barrier.levels:
            if paths.most_loss[layer] >= level:
                return layer
    return len(paths.most_loss)


@inlined
def find_passages(paths: LossPaths, barrier: Barrier, passages: Passages) -> int:
    """Fill in `passages`, and return how many paths at the front hold all that there are."""
    passages.layer[:] = NEVER
    first = _first_layer_at(paths, barrier)
    for path in range(size_of(paths, first)):
        passages.time[path], passages.layer[path] = _first_passage(paths, path, max(first, 1), barrier)
    return size_of(paths, first)
