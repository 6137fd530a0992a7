"""Everything a contract is resolved against."""

from dataclasses import dataclass, field
from functools import cached_property

from mcsim.engine.chain import Chain
from mcsim.engine.law import Law
from mcsim.engine.memo import Memo
from mcsim.engine.model import Model
from mcsim.inputs.errors import NoExactPrice
from mcsim.market.conventions import Conventions
from mcsim.market.holdings import Holdings
from mcsim.market.market import Market


@dataclass(frozen=True)
class Setting:
    model: Model
    holdings: Holdings
    market: Market
    conventions: Conventions
    large_pool: bool = False
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def law(self) -> Law:
        """Built when a trade first needs it, then shared by all."""
        return (self.model._large_pool_law if self.large_pool else self.model._law)(self.holdings)

    @property
    def chain(self) -> Chain:
        """For a model that can unwind a trade."""
        try:
            law = self.law
        except NoExactPrice as gap:
            if self.large_pool:
                raise
            raise NoExactPrice(gap.reason, "an LSS needs them by any method, so use fewer") from None
        assert isinstance(law, Chain)
        return law

    @cached_property
    def all_alike(self) -> bool:
        return self.model._all_alike(self.holdings.pool)
