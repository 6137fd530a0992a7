"""What the engine asks of a contract that is valued path by path."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import NamedTuple

from mcsim.engine.paths import LossPaths
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats


class Changes(NamedTuple):
    """How each path's legs differ from a quiet path's, as (leg, path).

    Only the first `changed` paths, those with the most events, are filled in. The rest do not differ.
    """

    legs: Floats
    changed: int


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
