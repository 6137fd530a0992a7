"""The single-name swap."""

from typing import Literal

from mcsim.payoffs.setting import Setting
from mcsim.payoffs.swap import BasketSwap
from mcsim.payoffs.terms import BasketTerms


class CDS(BasketSwap):
    """Pays the loss on one of the pool's names, which are all alike. Coupons run until it defaults."""

    kind: Literal["cds"] = "cds"

    def _terms(self, setting: Setting) -> BasketTerms:
        return BasketTerms(self._schedule(setting), k=1, size=1)
