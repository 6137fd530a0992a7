"""The k-th-to-default swap."""

from typing import Annotated, Literal

from mcsim.inputs.errors import InputError
from mcsim.inputs.fields import whole
from mcsim.inputs.limits import MAX_NAMES
from mcsim.market.pool import Pool
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.swap import BasketSwap
from mcsim.payoffs.terms import BasketTerms


class KthToDefault(BasketSwap):
    """Pays the loss on a basket's k-th default. The notional is one name's; coupons run until then."""

    kind: Literal["kth-to-default"] = "kth-to-default"

    k: Annotated[int, whole(1, MAX_NAMES)]
    """Which default pays, counting from 1."""

    basket_size: Annotated[int, whole(1, MAX_NAMES)] | None = None
    """How many of the pool's names are in the basket. By default all."""

    def _check(self, pool: Pool) -> None:
        size = self.basket_size or pool.names
        if size > pool.names:
            raise InputError(f"{size} is more than the pool has; use at most {pool.names}", ("basket_size",))
        if self.k > size:
            raise InputError(f"a basket of {size} has no default {self.k}; use at most {size}", ("k",))

    def _terms(self, setting: Setting) -> BasketTerms:
        return BasketTerms(self._schedule(setting), self.k, self.basket_size or setting.pool.names)
