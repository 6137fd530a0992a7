"""Each name's hazard rates: as the pool gives them, or bootstrapped from its spreads."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.times import TIME, in_years
from mcsim.market.conventions import Conventions
from mcsim.market.market import Market
from mcsim.market.pool import Pool
from mcsim.market.rates import Hazards
from mcsim.market.schedule import Schedule, schedule_of
from mcsim.market.spreads import HazardCurve
from mcsim.market.standard import cds_legs, rising_roots


def standard_schedule(tenor: str, market: Market) -> Schedule:
    """Of the standard CDS behind a spread, whatever conventions the scenario's own trades have."""
    with located(tenor):
        return schedule_of(
            0.0, TIME.func(market._table_years(TIME.func(tenor), "maturity")), Conventions(), market
        )


@lru_cache(8)
def hazards_of(pool: Pool, market: Market) -> Hazards:
    """For every name. Those in default have none."""
    with located("pool"):
        if pool.spreads:
            hazards = _bootstrapped(pool, market)
            with located("index_spreads"):
                return _scaled(hazards, pool, market) if pool.index_spreads else hazards
        if isinstance(pool.hazard_rate, HazardCurve):
            with located("hazard_rate"):
                curve = in_years(pool.hazard_rate, market._years)
            return Hazards(np.array(curve.knots[:-1]), np.tile(curve.rates, (pool._size, 1)))
    assert pool.hazard_rate is not None
    return Hazards(np.empty(0), np.broadcast_to(pool.hazard_rate, pool._size)[:, None])


def _in_order(spreads: Mapping[str, float], market: Market) -> dict[str, Schedule]:
    schedules = sorted(
        ((tenor, standard_schedule(tenor, market)) for tenor in spreads), key=lambda item: item[1].maturity
    )
    for (before, earlier), (tenor, schedule) in pairwise(schedules):
        if earlier.maturity == schedule.maturity:
            raise InputError(f"this is the same maturity as {before}; keep one of them", (tenor,))
    return dict(schedules)


def _bootstrapped(pool: Pool, market: Market) -> Hazards:
    assert pool.spreads
    groups: dict[frozenset[str], list[int]] = defaultdict(list)
    for place in sorted(set(range(pool._size)) - set(pool._gone)):
        groups[frozenset(pool.spreads[place])].append(place)
    curves = [(places, _of_group(places, pool, market)) for places in groups.values()]
    knots = np.unique(np.concatenate([curve.knots for _, curve in curves]))
    rates = np.zeros((pool._size, len(knots) + 1))
    for places, curve in curves:
        rates[places] = curve.on(knots).rates
    return Hazards(knots, rates)


def _of_group(places: list[int], pool: Pool, market: Market) -> Hazards:
    """For names with the same tenors. Each tenor settles the rate back to the one before."""
    assert pool.spreads
    with located("spreads", places[0]):
        if not pool.spreads[places[0]]:
            raise InputError(f"{pool._called(places[0])} is alive and has no spread; give at least one")
        schedules = _in_order(pool.spreads[places[0]], market)
    knots = np.array([schedule.maturity for schedule in schedules.values()])
    hazards, severities = Hazards(knots[:-1], np.zeros((len(places), len(knots)))), pool._severities[places]

    def excess(stretch: int, schedule: Schedule, spreads: Floats, rates: Floats) -> Floats:
        hazards.rates[:, stretch] = rates
        protection, annuity = cds_legs(schedule, hazards)
        return severities * protection - spreads * annuity

    for stretch, (tenor, schedule) in enumerate(schedules.items()):
        spreads = np.array([pool.spreads[place][tenor] for place in places])
        rates = rising_roots(partial(excess, stretch, schedule, spreads), len(places))
        for row in np.flatnonzero(np.isinf(rates)):
            quote = f"{pool._called(places[row])} has a {tenor} spread of {1e4 * spreads[row]:g}bp, which"
            raise InputError(
                f"{quote} {_unreachable(rates[row], [*schedules][:stretch])}", ("spreads", places[row], tenor)
            )
        hazards.rates[:, stretch] = rates
    return hazards


def _unreachable(root: float, earlier: list[str]) -> str:
    if root < 0:
        return f"needs a negative hazard rate after {earlier[-1]}; raise it, or lower the shorter spreads"
    return "no hazard rate reaches, however high; lower it or the recovery, or raise the shorter spreads"


def _scaled(hazards: Hazards, pool: Pool, market: Market) -> Hazards:
    """One factor on every name's rate, for the stretch up to each of the index's tenors."""
    assert pool.index_spreads
    schedules = _in_order(pool.index_spreads, market)
    ends = np.array([schedule.maturity for schedule in schedules.values()])
    hazards = hazards.on(np.union1d(hazards.knots, ends[:-1]))
    stretches, factors = (
        np.searchsorted(ends[:-1], np.append(0.0, hazards.knots), "right"),
        np.ones(len(ends)),
    )
    alive = pool._shares * ~np.isin(np.arange(pool._size), pool._gone)

    def excess(stretch: int, schedule: Schedule, spread: float, factor: Floats) -> Floats:
        factors[stretch] = factor[0]
        protection, annuity = cds_legs(schedule, hazards._replace(rates=hazards.rates * factors[stretches]))
        return np.array([alive @ (pool._severities * protection - spread * annuity)])

    for stretch, (tenor, schedule) in enumerate(schedules.items()):
        spread = pool.index_spreads[tenor]
        [factors[stretch]] = rising_roots(partial(excess, stretch, schedule, spread), 1)
        if np.isinf(factors[stretch]):
            problem = _unreachable(factors[stretch], [*schedules][:stretch])
            raise InputError(f"the spread {shown(f'{1e4 * spread:g}bp')} is one that {problem}", (tenor,))
    return hazards._replace(rates=hazards.rates * factors[stretches])
