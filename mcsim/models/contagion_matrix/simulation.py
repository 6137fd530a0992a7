"""Exact name-by-name contagion: a wait at the total intensity, then a draw of the name."""

import numpy as np

from mcsim.engine.drafts import Draft, PathByPath
from mcsim.engine.instructions import greater
from mcsim.engine.jit import inlined, kernel, reduction
from mcsim.engine.streams import Purpose, StreamKey, exponential, open_stream, stream_key, uniform
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.market.holdings import Holdings

_GONE = -1e300
"""The intensity of a name in default: no jump can bring it back above zero."""


class MatrixSimulator(PathByPath):
    has_names = True

    def __init__(self, today: Floats, jumps: Floats, holdings: Holdings, horizon: float, seed: int) -> None:
        super().__init__(holdings)
        self._today, self._effects = today, np.ascontiguousarray(jumps.T)
        self._horizon, self._key = horizon, stream_key(seed, Purpose.ARRIVALS)

    def draw(self, first_path: int, draft: Draft, workspace: Workspace) -> bool:
        rates = workspace.array("intensities", len(self._today))
        return _draw(self._key, first_path, self._today, self._effects, self._horizon, rates, draft)


@reduction
def _total(rates: Floats) -> float:
    total = 0.0
    for name in range(len(rates)):
        total += greater(rates[name], 0.0)
    return total


@inlined
def _picked(rates: Floats, pick: float) -> int:
    """The last name that can default takes whatever rounding leaves of `pick`."""
    last = 0
    for name in range(len(rates)):
        if rates[name] > 0:
            last, pick = name, pick - rates[name]
            if pick < 0:
                break
    return last


@kernel
def _draw(
    key: StreamKey,
    first_path: int,
    today: Floats,
    effects: Floats,
    horizon: float,
    rates: Floats,
    draft: Draft,
) -> bool:
    used = 0
    for path in range(len(draft.ends)):
        if used + len(rates) > len(draft.time):
            return False
        for name in range(len(rates)):
            rates[name] = today[name]
        stream, time = open_stream(key, first_path + path), 0.0
        while True:
            total = _total(rates)
            stream, wait = exponential(stream)
            stream, draw = uniform(stream)
            time += wait / total
            if not time < horizon:  # as at a zero total, where it is infinite or NaN
                break
            defaulter = _picked(rates, draw * total)
            for name in range(len(rates)):
                rates[name] += effects[defaulter, name]
            rates[defaulter] = _GONE
            draft.time[used], draft.mark[used] = time, defaulter
            used += 1
        draft.ends[path] = used
    return True
