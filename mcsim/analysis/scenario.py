"""A scenario: everything that determines a result."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, SerializeAsAny, model_validator

from mcsim.engine.model import Model
from mcsim.engine.paths import Simulator
from mcsim.inputs.errors import InputError, MissingKey, located, shown
from mcsim.inputs.fields import Label, Title, read_list, sized, whole
from mcsim.inputs.limits import MAX_PATHS, MAX_QUOTES, MAX_TRADES
from mcsim.inputs.spec import Spec, given, of_kind
from mcsim.inputs.times import Day, in_years
from mcsim.market.conventions import FOR_DATES, Conventions
from mcsim.market.market import Market
from mcsim.market.pool import Pool
from mcsim.market.quotes import Quote
from mcsim.models import MODELS
from mcsim.models.custom.parameters import CustomModel
from mcsim.models.unfitted import Unfitted
from mcsim.payoffs import CONTRACTS
from mcsim.payoffs.contract import Contract
from mcsim.payoffs.custom import CustomContract
from mcsim.payoffs.running import Running
from mcsim.payoffs.setting import Setting

SCENARIO_FORMAT = 1

VarianceReduction = Literal["none"]
Weights = Literal["bid-ask", "equal"]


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
    try:
        return of_kind(value, Model, *MODELS, custom=CustomModel)
    except MissingKey as error:
        if not isinstance(value, Mapping) or "kind" not in value:
            raise
        return Unfitted(kind=value["kind"], written=value, missing=error._key, problem=error._problem)


def _read_quotes(value: object) -> object:
    if isinstance(value, str | os.PathLike):
        raise InputError(f"only a scenario file can name a file here; pass load_quotes({shown(str(value))})")
    return read_list(value, 0, MAX_QUOTES)


class Calibration(Spec):
    """What to fit a model to, and how."""

    quotes: Annotated[tuple[Quote, ...], BeforeValidator(_read_quotes)] = ()

    fixed: Annotated[tuple[Label, ...], sized(0, 1000)] = ()
    """Parameters that keep their given values, such as "speed", "common.b" or "jumps[5]"."""

    weights: Weights = "bid-ask"
    """Whether the errors that a fit squares are in bid-asks, or all in basis points."""


class Scenario(Spec):
    """A model, the pool and market it lives in, and the trades to price under it."""

    title: Title = ""
    market: Market
    pool: Pool
    model: Annotated[SerializeAsAny[Model], BeforeValidator(_read_model)] = Unfitted(kind="")
    conventions: Conventions = Conventions()
    simulation: Simulation = Simulation()
    calibration: Calibration | None = None
    trades: Annotated[tuple[SerializeAsAny[Contract], ...], BeforeValidator(_read_trades)] = ()

    @model_validator(mode="after")
    def _check_against_pool(self) -> Self:
        for key in FOR_DATES:
            if getattr(self.conventions, key) is not None and self.market.valuation_date is None:
                raise InputError(
                    "this is for dated trades; add market.valuation_date, or remove it", ("conventions", key)
                )
        trades = self._trades
        if not isinstance(self.model, Unfitted):
            setting = self._setting()
            for place, trade in enumerate(trades):
                with located("trades", trade_key(trade.id, place)):
                    trade._check(setting)
        return self

    @cached_property
    def _trades(self) -> tuple[Contract, ...]:
        """With every time in years, as has `_model`."""
        trades = []
        for place, trade in enumerate(self.trades):
            with located("trades", trade_key(trade.id, place)):
                trades.append(in_years(trade, self.market._years))
        return tuple(trades)

    @cached_property
    def _model(self) -> Model:
        with located("model"):
            return in_years(self.model, self.market._years)

    @property
    def _horizon(self) -> float:
        return float(max(trade.maturity for trade in self._trades))

    def _warnings(self) -> Iterator[str]:
        plain = [t.id for t in self._trades if isinstance(t, Running) and not isinstance(t.maturity, Day)]
        if self.market.valuation_date and plain:
            yield (
                f"trade {shown(plain[0])}{f' and {len(plain) - 1} more' * (len(plain) > 1)}: a maturity in "
                "years "
                "has equal periods and no accrued; for the standard contract give a date, "
                'or a tenor such as "5Y"'
            )
        if self.pool.spreads and not self.model._has_names():
            yield (
                f"the {self.model.kind} model treats all names alike, "
                "so the pool's spreads do not enter its prices"
            )

    def _document(self) -> dict[str, Any]:
        """The keys of a scenario file that says the same, with the defaults written out."""
        tables = self.model_dump(mode="json", exclude_none=True)
        return {"format": SCENARIO_FORMAT, **{key: table for key, table in tables.items() if table != {}}}

    def _setting(self, *, large_pool: bool = False) -> Setting:
        return Setting(
            self._model, self._model._holdings(self.pool, self.market), self.conventions, large_pool
        )

    def _simulator(self, horizon: float) -> Simulator:
        from mcsim.engine.losses import with_true_losses

        holdings, seed = self._model._holdings(self.pool, self.market), self.simulation.seed
        model = self._model._for_observation() if any(t._LOOKS_MIDWAY for t in self.trades) else self._model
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
