"""The index swap."""

from typing import Literal

from mcsim.payoffs.setting import Setting
from mcsim.payoffs.swap import PoolSwap
from mcsim.payoffs.terms import Strikes, TrancheTerms


class Index(PoolSwap):
    """Pays every loss in the pool. Coupons run on the names still alive."""

    kind: Literal["index"] = "index"

    def _terms(self, setting: Setting) -> TrancheTerms:
        # Losses from below and recoveries from above leave the whole pool exactly 1 - C.
        return TrancheTerms(self._schedule(setting), Strikes(0.0, 1.0, amortising=True))
