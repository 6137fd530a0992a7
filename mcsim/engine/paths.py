"""Loss paths: what every simulator makes and every payoff reads."""

from typing import NamedTuple, Protocol

import numpy as np

from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints


class LossPaths(NamedTuple):
    """A batch of paths as one flat list of events, in time order within each path.

    Path p owns events offsets[p] <= e < offsets[p + 1]. Each event holds the pool's state just after
    it. The event arrays may run on past offsets[-1], with no meaning there.
    """

    offsets: Ints
    time: Floats
    defaults: Ints
    loss: Floats
    defaulted: Floats


class Simulator(Protocol):
    """A model resolved for one pool, horizon and seed."""

    @property
    def max_events(self) -> int:
        """The most events that one path can have."""

    def simulate(self, first_path: int, size: int, workspace: Workspace) -> LossPaths:
        """Paths `first_path` onward, valid until the workspace's next batch.

        A path depends on its number alone, and a longer horizon only adds events to its end.
        """


def empty_paths(size: int, max_events: int, workspace: Workspace) -> LossPaths:
    """Room for the worst case, so that kernels need no bounds checks. Untouched pages cost no memory."""
    room = size * max_events
    return LossPaths(
        offsets=workspace.array("offsets", size + 1, np.int64),
        time=workspace.array("time", room),
        defaults=workspace.array("defaults", room, np.int64),
        loss=workspace.array("loss", room),
        defaulted=workspace.array("defaulted", room),
    )
