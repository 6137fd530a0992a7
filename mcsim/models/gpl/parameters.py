"""The cluster model's inputs."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from mcsim.engine.chain import Chain
from mcsim.engine.model import Model
from mcsim.engine.paths import Simulator
from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError
from mcsim.inputs.fields import Years, number, require_increasing, sized, whole
from mcsim.inputs.limits import MAX_AMPLITUDES, MAX_INTENSITY, MAX_KNOTS, MAX_NAMES, MIN_YEARS
from mcsim.inputs.spec import Spec, of_kind
from mcsim.market.pool import Pool
from mcsim.models.gpl.law import ClusterChain

Row = Annotated[tuple[Annotated[float, number(0, MAX_INTENSITY)], ...], sized(1, MAX_KNOTS)]


class DeterministicIntensity(Spec):
    """Cumulated intensities that are linear between knots. The last slope goes on."""

    kind: Literal["deterministic"] = "deterministic"

    knots: Annotated[tuple[Years, ...], sized(1, MAX_KNOTS)]
    """Increasing times in years. Time 0, where nothing has cumulated, is implied."""

    cumulated: Annotated[tuple[Row, ...], sized(1, MAX_AMPLITUDES)]
    """Λ_j, the expected number of clusters by each knot: a row for each amplitude."""

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        require_increasing(self.knots, "knots", MIN_YEARS)
        for place, row in enumerate(self.cumulated):
            if len(row) != len(self.knots):
                problem = f"has {len(row)} values for {len(self.knots)} knots; give one for each knot"
                raise InputError(problem, ("cumulated", place))
            for knot in range(1, len(row)):
                if row[knot] < row[knot - 1]:
                    raise InputError(
                        f"decreases from {row[knot - 1]:g} at {self.knots[knot - 1]:g} years to "
                        f"{row[knot]:g} at {self.knots[knot]:g}; a cumulated intensity cannot fall, "
                        f"so use at least {row[knot - 1]:g}",
                        ("cumulated", place, knot),
                    )
        if too_fast := np.argwhere(self._rates() > MAX_INTENSITY).tolist():
            knot, place = too_fast[0]
            problem = f"rises by over {MAX_INTENSITY:,.0f} clusters a year; lower it or move the knots apart"
            raise InputError(problem, ("cumulated", place, knot))
        return self

    def _rates(self) -> Floats:
        """Clusters a year, as (stretch up to each knot, amplitude)."""
        return (np.diff(self.cumulated, prepend=0.0) / np.diff(self.knots, prepend=0.0)).T


def _read_intensity(value: object) -> Spec:
    return of_kind(value, DeterministicIntensity, DeterministicIntensity)


class GeneralizedPoisson(Model):
    """Defaults come in clusters: min(Σ α_j N_j, names) for independent Poisson processes N_j."""

    kind: Literal["gpl"] = "gpl"

    amplitudes: Annotated[tuple[Annotated[int, whole(1, MAX_NAMES)], ...], sized(1, MAX_AMPLITUDES)]
    """α_j: how many names each kind of cluster takes at once."""

    intensity: Annotated[DeterministicIntensity, BeforeValidator(_read_intensity)]
    """How often each kind of cluster comes."""

    @model_validator(mode="after")
    def _check_one_row_each(self) -> Self:
        rows = len(self.intensity.cumulated)
        if rows != len(self.amplitudes):
            problem = f"has {rows} rows for {len(self.amplitudes)} amplitudes; give one row for each"
            raise InputError(problem, ("intensity", "cumulated"))
        return self

    def _simulator(self, pool: Pool, horizon: float, seed: int) -> Simulator:
        from mcsim.models.gpl.simulation import ClusterSimulator

        knots, rates = self.intensity.knots, self.intensity._rates()
        return ClusterSimulator(self.amplitudes, knots, rates, pool, horizon, seed)

    def _chain(self, pool: Pool) -> Chain:
        return ClusterChain(self.amplitudes, self.intensity.knots, self.intensity._rates(), pool.names)
