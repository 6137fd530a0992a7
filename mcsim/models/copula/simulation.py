"""Default times from the copula: a normal for the factor and one for each name."""

import math
from typing import NamedTuple

from numpy import uint64
from scipy.special import ndtri_exp

from mcsim.engine.drafts import Draft, PathByPath
from mcsim.engine.jit import inlined, kernel
from mcsim.engine.lookup import places_below
from mcsim.engine.samplers import normal
from mcsim.engine.streams import Purpose, StreamKey, open_stream, open_substream, stream_key
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.holdings import Holdings


class _Names(NamedTuple):
    places: Ints
    hazards: Floats
    thresholds: Floats  # a latent variable above this cannot default by the horizon


class CopulaSimulator(PathByPath):
    has_names = True

    def __init__(
        self, hazards: Floats, correlation: float, holdings: Holdings, horizon: float, seed: int
    ) -> None:
        super().__init__(holdings)
        self._names = _Names(holdings.places, hazards, 1e-9 - ndtri_exp(-hazards * horizon))
        self._correlation, self._horizon = correlation, horizon
        self._keys = stream_key(seed, Purpose.COMMON_FACTOR), stream_key(seed, Purpose.NAMES)

    def draw(self, first_path: int, draft: Draft, workspace: Workspace) -> bool:
        latent = workspace.array("latent", 2 * self.max_events).reshape(2, -1)
        return _draw(self._keys, first_path, self._names, self._correlation, self._horizon, latent, draft)


@inlined
def _cumulated_hazard(latent: float) -> float:
    """-log(1 - Φ(latent)), without rounding away either tail."""
    tail = math.erfc(abs(latent) * math.sqrt(0.5)) / 2
    return -math.log1p(-tail) if latent < 0 else -math.log(tail)


@kernel
def _draw(
    keys: tuple[StreamKey, StreamKey],
    first_path: int,
    names: _Names,
    correlation: float,
    horizon: float,
    scratch: Floats,
    draft: Draft,
) -> bool:
    latent, margins, used = scratch[0], scratch[1], 0
    for path in range(len(draft.ends)):
        if used + len(latent) > len(draft.time):
            return False
        common = math.sqrt(correlation) * normal(open_stream(keys[0], first_path + path))[1]
        for name in range(len(latent)):
            _, own = normal(open_substream(keys[1], first_path + path, names.places[name]))
            latent[name] = common + math.sqrt(1 - correlation) * own
            margins[name] = latent[name] - names.thresholds[name]
        candidates = draft.mark[used:]
        for name in candidates[: places_below(margins, 0.0, candidates)]:
            time = _cumulated_hazard(latent[uint64(name)]) / names.hazards[uint64(name)]
            if time < horizon:
                draft.time[uint64(used)], draft.mark[uint64(used)] = time, name
                used += 1
        draft.ends[path] = used
    return True
