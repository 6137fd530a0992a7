"""What the engine asks of a contract that is valued path by path."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from mcsim.engine.paths import LossPaths
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints


class Changes(NamedTuple):
    """How some paths' legs differ from a quiet path's. Paths left out do not differ.

    Row r < `rows` is path `path[r]` of the batch, and `legs[:, r]` holds its differences.
    """

    path: Ints
    legs: Floats
    rows: int


def empty_changes(paths: LossPaths, legs: int, workspace: Workspace) -> tuple[Ints, Floats]:
    size = len(paths.offsets) - 1
    return workspace.array("changed", size, np.int64), workspace.array("changes", (legs, size))


class Payoff(ABC):
    """A contract resolved into arrays. Its *legs* are the figures averaged over paths."""

    quiet: Floats
    """Each leg on a path with no default."""

    reach: Floats
    """How far each leg can be from that on any one path. It sizes the error if no path gets there."""

    group: Hashable = None
    """Payoffs of one group run back to back, so that they can share work through the workspace."""

    needs_pilot: bool = False
    """Whether to call `learn` with the results of a short run, before the real one."""

    @abstractmethod
    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        """Value a batch. Threads call this at once; the result is read before the thread's next call."""

    def learn(self, legs: Floats) -> None:
        """Take the pilot's mean legs. The pilot is repeated for as long as `needs_pilot` stays true."""
        self.needs_pilot = False
