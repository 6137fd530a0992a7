"""Importance sampling from a defensive mixture: some paths from a tilt, and the rest from the model."""

from collections.abc import Iterator
from dataclasses import dataclass

from mcsim.engine.blocks import cut
from mcsim.engine.elementary import exp
from mcsim.engine.instructions import greater, lesser
from mcsim.engine.jit import kernel
from mcsim.engine.paths import LossPaths, Relay, Simulator, Tilt
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.inputs.limits import MAX_PATHS

PILOT, TILTED = 2 * MAX_PATHS, 4 * MAX_PATHS
"""What is added to the number of a pilot's path, and to that of a tilted one."""


class TwoLaws(Relay):
    """A path's number says which law it is from, so that a payoff can replay it without knowing."""

    def __init__(self, inner: Simulator) -> None:
        super().__init__(inner)
        self.own = self.tilted = inner

    def _for(self, path: int) -> Simulator:
        return self.tilted if path >= TILTED else self.own


@dataclass(frozen=True)
class Blend:
    """A path's weight is p / ((1 - share) p + share q), which is never above 1 / (1 - share)."""

    tilt: Tilt
    share: float
    sizes: tuple[int, int]  # of a batch from the model, and of a tilted one
    pilot_paths: int

    @property
    def unit(self) -> int:
        """Paths that fill a batch of one kind or the other."""
        return max(int(min(self.sizes[0] / (1 - self.share), self.sizes[1] / self.share)), 256)

    def batches(
        self, simulator: Simulator, block: range, workspace: Workspace
    ) -> Iterator[tuple[LossPaths, Floats]]:
        tilted = min(max(round(self.share * len(block)), 1), len(block) - 1)
        parts = block[tilted:], range(TILTED + block.start, TILTED + block.start + tilted)
        for part, size in zip(parts, self.sizes, strict=True):
            for batch in cut(part, -(-len(part) // max(round(len(part) / size), 1))):
                workspace.next_batch()
                paths, weights = (
                    simulator.simulate(batch.start, len(batch), workspace),
                    workspace.array("weights", len(batch)),
                )
                self.tilt.log_ratios(paths, simulator.tallies(paths, workspace), weights)
                _to_weights(weights, tilted / len(block))
                yield paths, weights


@kernel
def _to_weights(log_ratios: Floats, share: float) -> None:
    for place in range(len(log_ratios)):
        log_ratios[place] = 1 / (1 - share + share * exp(lesser(greater(log_ratios[place], -690.0), 690.0)))
