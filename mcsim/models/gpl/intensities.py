"""The laws that the cluster model's cumulated intensities Λ_j can have."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError, located
from mcsim.inputs.fields import (
    Level,
    number,
    one_or_list,
    require_count,
    require_increasing,
    require_total_of_one,
    sized,
)
from mcsim.inputs.limits import MAX_AMPLITUDES, MAX_INTENSITY, MAX_KNOTS, MAX_OUTCOMES, MIN_YEARS
from mcsim.inputs.spec import Spec
from mcsim.inputs.times import Years, has_dates
from mcsim.models.cox import intensity as cox

Knots = Annotated[tuple[Years, ...], sized(1, MAX_KNOTS)]
Row = Annotated[tuple[Annotated[float, number(0, MAX_INTENSITY)], ...], sized(1, MAX_KNOTS)]
Rows = Annotated[tuple[Row, ...], sized(1, MAX_AMPLITUDES)]
Scales = Annotated[float | tuple[float, ...], one_or_list(number(0, 1e4), MAX_KNOTS)]


class Stretches(NamedTuple):
    """Independent increments, with a law that is constant up to each knot. The last stretch has no end."""

    knots: Sequence[float]
    probabilities: Sequence[float]  # of each scenario
    rates: Floats  # (scenario, stretch, amplitude): the mean rise of Λ a year
    scales: Floats  # (stretch, amplitude): of a gamma rise, or 0 for a certain one

    @property
    def arrival_rates(self) -> Floats:
        """As `rates`, of the bunches in which a gamma intensity brings its clusters."""
        scales = self.scales
        return self.rates * np.divide(np.log1p(scales), scales, out=np.ones_like(scales), where=scales > 0)

    def edges(self, horizon: float) -> Floats:
        return np.minimum([0.0, *self.knots[:-1], np.inf], horizon)


class ClusterIntensity(Spec):
    kind: str

    @abstractmethod
    def _check(self, amplitudes: int) -> None:
        """Raise InputError unless there is one intensity for each amplitude."""

    def _times(self, factor: float) -> Self:
        return self.replace(cumulated=np.multiply(factor, dict(self)["cumulated"]))


class DeterministicIntensity(ClusterIntensity):
    """Cumulated intensities that are linear between knots. The last slope goes on."""

    kind: Literal["deterministic"] = "deterministic"

    knots: Knots
    """Increasing times in years. Time 0, where nothing has cumulated, is implied."""

    cumulated: Rows
    """Λ_j, the expected number of clusters by each knot: a row for each amplitude."""

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if not has_dates(self):
            self._stretches()
        return self

    def _check(self, amplitudes: int) -> None:
        _require_rows(self.cumulated, amplitudes, "cumulated")

    def _stretches(self) -> Stretches:
        rates = _rates(self.knots, self.cumulated, "cumulated")
        return Stretches(self.knots, [1.0], rates[None], np.zeros_like(rates))


class GammaIntensity(ClusterIntensity):
    """Each Λ_j is a gamma process: its rises are independent, with variance `scale` times their mean."""

    kind: Literal["gamma"] = "gamma"

    knots: Knots
    """Increasing times in years."""

    cumulated: Rows
    """The mean of Λ_j at each knot: a row for each amplitude."""

    scale: Annotated[tuple[Scales, ...], sized(1, MAX_AMPLITUDES)]
    """θ_j for each amplitude: a number, or a row with one for the stretch up to each knot."""

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        require_count(self.scale, len(self.cumulated), "row of cumulated", "scale")
        for place, scales in enumerate(self.scale):
            require_count(scales, len(self.knots), "knot", "scale", place)
        if not has_dates(self):
            self._stretches()
        return self

    def _check(self, amplitudes: int) -> None:
        _require_rows(self.cumulated, amplitudes, "cumulated")

    def _stretches(self) -> Stretches:
        scales = np.transpose([np.broadcast_to(row, len(self.knots)) for row in self.scale])
        return Stretches(self.knots, [1.0], _rates(self.knots, self.cumulated, "cumulated")[None], scales)


class ScenarioIntensity(ClusterIntensity):
    """One of several deterministic intensities holds. The market learns which just after today."""

    kind: Literal["scenarios"] = "scenarios"

    knots: Knots
    """Increasing times in years."""

    probabilities: Annotated[tuple[Level, ...], sized(1, MAX_OUTCOMES)]
    """One for each scenario. They add up to 1."""

    cumulated: Annotated[tuple[Rows, ...], sized(1, MAX_OUTCOMES)]
    """For each scenario, a row for each amplitude with Λ_j at each knot."""

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        require_count(self.probabilities, len(self.cumulated), "scenario in cumulated", "probabilities")
        require_total_of_one(self.probabilities, "probabilities")
        self._check(len(self.cumulated[0]))
        if not has_dates(self):
            self._stretches()
        return self

    def _check(self, amplitudes: int) -> None:
        for place, rows in enumerate(self.cumulated):
            _require_rows(rows, amplitudes, "cumulated", place)

    def _stretches(self) -> Stretches:
        rates = np.array([_rates(self.knots, rows, "cumulated", s) for s, rows in enumerate(self.cumulated)])
        return Stretches(self.knots, self.probabilities, rates, np.zeros_like(rates[0]))


class CIRIntensity(ClusterIntensity):
    """Independent intensities dλ = κ(λ∞ - λ) dt + σ √λ dW + jumps. Keys hold one value an amplitude."""

    kind: Literal["cir"] = "cir"

    initial: Annotated[tuple[cox.ArrivalRate, ...], sized(1, MAX_AMPLITUDES)]
    """λ₀, in clusters a year."""

    level: Annotated[tuple[cox.ArrivalRate, ...], sized(1, MAX_AMPLITUDES)]
    """λ∞."""

    speed: Annotated[tuple[cox.Speed, ...], sized(1, MAX_AMPLITUDES)]
    """κ."""

    volatility: Annotated[tuple[cox.Volatility, ...], sized(1, MAX_AMPLITUDES)]
    """σ."""

    jump_rate: Annotated[float | tuple[float, ...], one_or_list(cox.JUMP_RATE, MAX_AMPLITUDES)] | None = None
    """Jumps a year. This key and the next two may be one number for all amplitudes."""

    jump_shape: Annotated[float | tuple[float, ...], one_or_list(cox.JUMP_SHAPE, MAX_AMPLITUDES)] | None = (
        None
    )
    """The shape of a jump's gamma law."""

    jump_scale: Annotated[float | tuple[float, ...], one_or_list(cox.JUMP_SCALE, MAX_AMPLITUDES)] | None = (
        None
    )
    """Its scale."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        self._check(len(self.initial))
        self._intensities()
        return self

    def _check(self, amplitudes: int) -> None:
        for key in "initial", "level", "speed", "volatility":
            require_count(getattr(self, key), amplitudes, "amplitude", key)

    def _times(self, factor: float) -> Self:
        powers = {"initial": 1, "level": 1, "volatility": 0.5} | (
            {"jump_scale": 1} if self.jump_scale else {}
        )
        return self.replace(
            **{key: np.multiply(factor**power, getattr(self, key)) for key, power in powers.items()}
        )

    def _intensities(self) -> list[cox.CoxIntensity]:
        every = cox.gamma_jumps(self.jump_rate, self.jump_shape, self.jump_scale, len(self.initial))
        return [
            cox.CoxIntensity(
                initial, (cox.Regime(0.0, level, speed, volatility, (jumps,) * (jumps.rate > 0)),)
            )
            for initial, level, speed, volatility, jumps in zip(
                self.initial, self.level, self.speed, self.volatility, every, strict=True
            )
        ]


def _require_rows(rows: Sequence[object], amplitudes: int, *key: str | int) -> None:
    if len(rows) != amplitudes:
        raise InputError(f"has {len(rows)} rows for {amplitudes} amplitudes; give one row for each", key)


def _rates(knots: Sequence[float], rows: Sequence[Sequence[float]], *key: str | int) -> Floats:
    """The slopes of `rows`, as (stretch up to each knot, amplitude), if they are sound."""
    require_increasing(knots, "knots", MIN_YEARS)
    with located(*key):
        for place, row in enumerate(rows):
            if len(row) != len(knots):
                raise InputError(
                    f"has {len(row)} values for {len(knots)} knots; give one for each knot", (place,)
                )
            for knot in range(1, len(row)):
                if row[knot] < row[knot - 1]:
                    raise InputError(
                        f"decreases from {row[knot - 1]:g} at {knots[knot - 1]:g} years to "
                        f"{row[knot]:g} at {knots[knot]:g}; a cumulated intensity cannot fall, "
                        f"so use at least {row[knot - 1]:g}",
                        (place, knot),
                    )
        rates = (np.diff(rows, prepend=0.0) / np.diff(knots, prepend=0.0)).T
        for knot, place in np.argwhere(rates > MAX_INTENSITY).tolist():
            problem = f"rises by over {MAX_INTENSITY:,.0f} clusters a year; lower it or move the knots apart"
            raise InputError(problem, (place, knot))
    return rates
