"""A scenario: everything that determines a result."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, SerializeAsAny, model_validator

from mcsim.engine.model import Model
from mcsim.engine.paths import Simulator
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.fields import Title, read_list, whole
from mcsim.inputs.limits import MAX_PATHS, MAX_TRADES
from mcsim.inputs.spec import Spec, given, of_kind
from mcsim.market.conventions import Conventions
from mcsim.market.market import Market
from mcsim.market.pool import Pool
from mcsim.models import MODELS
from mcsim.models.custom.parameters import CustomModel
from mcsim.payoffs import CONTRACTS
from mcsim.payoffs.contract import Contract
from mcsim.payoffs.custom import CustomContract
from mcsim.payoffs.setting import Setting

SCENARIO_FORMAT = 1

VarianceReduction = Literal["none"]


class Simulation(Spec):
    """How to sample."""

    paths: Annotated[int, whole(2, MAX_PATHS)] = 1_000_000
    """Four times as many halve the standard errors."""

    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    """The same seed gives the same paths."""

    variance_reduction: VarianceReduction = "none"
    """Every path is drawn from the model's own law, with equal weight."""


def trade_key(trade_id: object, place: int) -> str | int:
    return f"[{shown(trade_id)}]" if isinstance(trade_id, str) and trade_id else place


def _read_trades(value: object) -> tuple[Contract, ...]:
    if isinstance(value, Mapping | Contract):
        raise InputError("expected a list of trades; head each with [[trades]], or from Python pass [trade]")
    trades = []
    for place, item in enumerate(read_list(value, 0, MAX_TRADES)):
        with located(trade_key(item.get("id") if isinstance(item, Mapping) else None, place)):
            trades.append(of_kind(item, Contract, *CONTRACTS, custom=CustomContract))
    return _with_unique_ids(trades)


def _with_unique_ids(trades: Sequence[Contract]) -> tuple[Contract, ...]:
    taken: dict[str, int] = {}
    for place, trade in enumerate(trades):
        if trade.id is not None and taken.setdefault(trade.id, place) != place:
            problem = f"duplicate id: trades[{taken[trade.id]}] is also {shown(trade.id)}; rename one of them"
            raise InputError(problem, (place, "id"))

    seen: Counter[str] = Counter()

    def free_id(kind: str) -> str:
        while True:
            seen[kind] += 1
            name = kind if seen[kind] == 1 else f"{kind}-{seen[kind]}"
            if name not in taken:
                return name

    return tuple(t.replace(id=free_id(t.kind)) if t.id is None else t for t in trades)


def _read_model(value: object) -> Model:
    return of_kind(value, Model, *MODELS, custom=CustomModel)


class Scenario(Spec):
    """A model, the pool and market it lives in, and the trades to price under it."""

    title: Title = ""
    market: Market
    pool: Pool
    model: Annotated[SerializeAsAny[Model], BeforeValidator(_read_model)]
    conventions: Conventions = Conventions()
    simulation: Simulation = Simulation()
    trades: Annotated[tuple[SerializeAsAny[Contract], ...], BeforeValidator(_read_trades)] = ()

    @model_validator(mode="after")
    def _check_against_pool(self) -> Self:
        setting = self._setting()
        for place, trade in enumerate(self.trades):
            with located("trades", trade_key(trade.id, place)):
                trade._check(setting)
        return self

    def _document(self) -> dict[str, Any]:
        """The keys of a scenario file that says the same, with the defaults written out."""
        return {"format": SCENARIO_FORMAT, **self.model_dump(mode="json", exclude_none=True)}

    def _setting(self, *, large_pool: bool = False) -> Setting:
        return Setting(self.model, self.model._holdings(self.pool), self.market, self.conventions, large_pool)

    def _simulator(self, horizon: float) -> Simulator:
        from mcsim.engine.losses import with_true_losses

        holdings, seed = self.model._holdings(self.pool), self.simulation.seed
        model = (
            self.model._for_observation() if any(trade._LOOKS_MIDWAY for trade in self.trades) else self.model
        )
        return with_true_losses(model._simulator(holdings, horizon, seed), holdings, seed)


def assemble(subject: Scenario | Model | None, simulation: Mapping[str, Any], **parts: Any) -> Scenario:
    """The scenario that a call describes: a model with its parts, or a scenario with some replaced."""
    parts = given(parts)
    if isinstance(subject, Model):
        if "model" in parts:
            raise InputError("two models were given; drop one, or pass a Scenario first", ("model",))
        parts["model"] = subject
    elif isinstance(subject, Scenario):
        parts = dict(subject) | parts
    elif subject is not None:
        raise InputError(f"expected a model or a Scenario, not {shown(subject)}; load_scenario reads a file")
    parts["simulation"] = parts.get("simulation", Simulation()).replace(**given(simulation))
    return Scenario(**parts)
