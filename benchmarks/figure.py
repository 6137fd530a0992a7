"""A measured figure beside its target."""

import math
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        target = f">= {self.at_least:g}" if self.at_least > -math.inf else ""
        target = f"<= {self.at_most:g}" if self.at_most < math.inf else target
        return f"{self.name:72} {self.value:7.2f}  {target:8} {'' if self.met else 'MISSED'}".rstrip()
