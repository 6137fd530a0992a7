"""Everything a contract is resolved against."""

from dataclasses import dataclass, field
from functools import cached_property

from mcsim.engine.law import Law
from mcsim.engine.memo import Memo
from mcsim.engine.model import Model
from mcsim.engine.states import StateSpace
from mcsim.market.conventions import Conventions
from mcsim.market.holdings import Holdings
from mcsim.market.market import Market


@dataclass(frozen=True)
class Setting:
    model: Model
    holdings: Holdings
    conventions: Conventions
    large_pool: bool = False
    memo: Memo = field(default_factory=Memo)

    @property
    def market(self) -> Market:
        return self.holdings.market

    @cached_property
    def law(self) -> Law:
        """Built when a trade first needs it, then shared by all."""
        return (self.model._large_pool_law if self.large_pool else self.model._law)(self.holdings)

    def states(self, horizon: float) -> StateSpace | None:
        """For exact remaining values, if there can be any. A random recovery would enlarge the state."""
        if self.holdings.random_recovery:
            return None
        return self.memo.once(("states", horizon), lambda: self.model._states(self.holdings, horizon))

    @cached_property
    def all_alike(self) -> bool:
        return self.model._all_alike(self.holdings.pool)
