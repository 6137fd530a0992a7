"""What pricing returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from mcsim.analysis.scenario import Scenario
from mcsim.engine.estimates import Estimate
from mcsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["monte-carlo", "analytic", "large-pool"]

RESULT_FORMAT = 1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Mapping[str, Mapping[str, Estimate]]):
    """Figures by trade id and measure: `result["lss"]["pv"].value`."""

    scenario: Scenario
    """The inputs with every default filled in. Pricing it again by `method` gives the same figures."""

    method: Method
    warnings: tuple[str, ...]
    seconds: float
    version: str = __version__
    _trades: Mapping[str, Mapping[str, Estimate]]

    def __getitem__(self, trade_id: str) -> Mapping[str, Estimate]:
        return self._trades[trade_id]

    def __iter__(self) -> Iterator[str]:
        return iter(self._trades)

    def __len__(self) -> int:
        return len(self._trades)

    def __repr__(self) -> str:
        return repr(self.to_frame())

    @property
    def paths(self) -> int | None:
        """None unless the method is Monte Carlo, as is `seed`."""
        return self.scenario.simulation.paths if self.method == "monte-carlo" else None

    @property
    def seed(self) -> int | None:
        return self.scenario.simulation.seed if self.method == "monte-carlo" else None

    def to_frame(self) -> "pd.DataFrame":
        """A row for each figure, indexed by trade id and measure. Values are fractions, or money for pv."""
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index(["id", "measure"])

    def to_dict(self) -> dict[str, Any]:
        """The result in its JSON form, which `load_result` reads back."""
        return {
            "format": RESULT_FORMAT,
            "version": self.version,
            "method": self.method,
            "paths": self.paths,
            "seed": self.seed,
            "trades": [
                {"id": trade.id, "kind": trade.kind, "measures": {k: _figure(v) for k, v in measures.items()}}
                for trade, measures in zip(self.scenario.trades, self.values(), strict=True)
            ],
            "warnings": list(self.warnings),
            "inputs": self.scenario._document(),
            "timing": {"seconds": self.seconds},
        }

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "id": trade.id,
                "kind": trade.kind,
                "measure": name,
                "value": e.value,
                "stderr": e.stderr,
                "warning": e.warning or "",
                "bias": e.bias,
            }
            for trade, measures in zip(self.scenario.trades, self.values(), strict=True)
            for name, e in measures.items()
        ]


def _figure(estimate: Estimate) -> dict[str, Any]:
    warning = {"warning": estimate.warning} if estimate.warning else {}
    return {
        "value": estimate.value,
        "stderr": estimate.stderr,
        **warning,
        **({"bias": estimate.bias} if estimate.bias else {}),
    }
