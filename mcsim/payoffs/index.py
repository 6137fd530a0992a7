"""The index swap."""

from typing import Literal

from mcsim.payoffs.setting import Setting
from mcsim.payoffs.swap import PoolSwap
from mcsim.payoffs.terms import INDEX, TrancheTerms


class Index(PoolSwap):
    """Pays every loss in the pool. Coupons run on the names still alive."""

    kind: Literal["index"] = "index"

    def _terms(self, setting: Setting) -> TrancheTerms:
        return TrancheTerms(self._schedule(setting), INDEX)
