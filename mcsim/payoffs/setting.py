"""Everything a contract is resolved against."""

from dataclasses import dataclass
from functools import cached_property

from mcsim.engine.chain import Chain
from mcsim.engine.model import Model
from mcsim.market.conventions import Conventions
from mcsim.market.market import Market
from mcsim.market.pool import Pool


@dataclass(frozen=True)
class Setting:
    model: Model
    pool: Pool
    market: Market
    conventions: Conventions

    @cached_property
    def chain(self) -> Chain:
        """Built when a trade first needs it, then shared by all."""
        return self.model._chain(self.pool)
