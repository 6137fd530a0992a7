"""What simulators of a default count have in common."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mcsim.engine.jit import inlined
from mcsim.engine.paths import LossPaths, empty_paths
from mcsim.engine.streams import Purpose, stream_key
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.market.pool import Pool, defaulted_by_count, loss_by_count


class PoolByCount(NamedTuple):
    """The pool's state after each number of defaults."""

    loss: Floats
    defaulted: Floats


@inlined
def record(paths: LossPaths, event: int, time: float, defaults: int, pool: PoolByCount) -> None:
    paths.time[event] = time
    paths.defaults[event] = defaults
    paths.loss[event] = pool.loss[defaults]
    paths.defaulted[event] = pool.defaulted[defaults]


class CountSimulator:
    """Runs `fill(paths, key, first_path, horizon, pool, parameters)`, a kernel that records each event."""

    def __init__(
        self, fill: Callable[..., None], parameters: Any, pool: Pool, horizon: float, seed: int
    ) -> None:
        self.max_events = pool.names
        self._fill, self._parameters, self._horizon = fill, parameters, horizon
        self._pool = PoolByCount(loss_by_count(pool), defaulted_by_count(pool))
        self._key = stream_key(seed, Purpose.DEFAULTS)

    def simulate(self, first_path: int, size: int, workspace: Workspace) -> LossPaths:
        paths = empty_paths(size, self.max_events, workspace)
        self._fill(paths, self._key, first_path, self._horizon, self._pool, self._parameters)
        return paths
