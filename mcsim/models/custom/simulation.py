"""Loss paths from a user's default times."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mcsim.engine.drafts import Draft, PathByPath
from mcsim.engine.streams import Purpose
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError, located
from mcsim.inputs.returned import returned_array
from mcsim.market.holdings import Holdings

DefaultTimes = Callable[[np.random.Generator, int, int, float], ArrayLike]


class CustomSimulator(PathByPath):
    """Paths come in fixed chunks, each with its own generator, so that threads cannot change them."""

    def __init__(
        self, times: DefaultTimes, has_names: bool, holdings: Holdings, horizon: float, seed: int
    ) -> None:
        super().__init__(holdings)
        self.has_names, self._times, self._horizon, self._seed = has_names, times, horizon, seed
        self._chunk = min(2**18 // holdings.names, 1024)

    def draw(self, first_path: int, draft: Draft, workspace: Workspace) -> bool:
        used = done = 0
        while done < len(draft.ends):
            workspace.stop_if_abandoned()
            chunk, skipped = divmod(first_path + done, self._chunk)
            times = self._chunk_times(chunk)[skipped : skipped + len(draft.ends) - done]
            paths, names = np.nonzero(times < self._horizon)
            if (stop := used + len(paths)) > len(draft.time):
                return False
            draft.time[used:stop], draft.mark[used:stop] = times[paths, names], names if self.has_names else 1
            draft.ends[done : done + len(times)] = used + np.bincount(paths, minlength=len(times)).cumsum()
            used, done = stop, done + len(times)
        return True

    def _chunk_times(self, chunk: int) -> Floats:
        seeds = np.random.SeedSequence(self._seed, spawn_key=(int(Purpose.USER), chunk))
        shape = self._chunk, self.max_events
        with located("model", "default_times"):
            drawn = self._times(np.random.Generator(np.random.SFC64(seeds)), *shape, self._horizon)
            times = returned_array(drawn, shape, "a row for each path and a column for each name")
            if times.min() < 0:
                raise InputError(
                    f"returned the time {times.min():g}; return times from 0, or inf for no default"
                )
        return times
