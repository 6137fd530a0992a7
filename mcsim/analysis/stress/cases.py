"""Each stress resolved into a world to price. Whatever is wrong with one shows here, before any run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mcsim.analysis.calibrate import fit_scenario, squared_error_of
from mcsim.analysis.scenario import Scenario
from mcsim.analysis.stress.definition import Stress, stress_key
from mcsim.analysis.stress.shocks import shocked
from mcsim.analysis.stress.widening import widened
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.fields import percent
from mcsim.inputs.limits import MAX_STRESSES
from mcsim.payoffs.contract import Aftermath
from mcsim.payoffs.setting import NewDefaults, Setting


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    setting: Setting  # after any defaults of today, which the scenario does not have
    stress: Stress | None = None
    at: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def id(self) -> str:
        name = self.stress.id if self.stress else ""
        return f"{name}[{', '.join(self.at.values())}]" if self.at else name

    @cached_property
    def aftermaths(self) -> list[Aftermath]:
        struck = self.setting.new_defaults is not None
        return [
            trade._aftermath(self.setting) if struck else Aftermath(0.0) for trade in self.scenario._trades
        ]

    @property
    def realised(self) -> list[float]:
        """What today's defaults pay each trade, in money."""
        trades = self.scenario._trades
        return [
            each.cash * trade._signed_notional + 0.0
            for each, trade in zip(self.aftermaths, trades, strict=True)
        ]


@contextmanager
def about(name: str) -> Iterator[None]:
    """Name the stress before whatever went wrong in its world."""
    try:
        yield
    except InputError as error:
        if not name:
            raise
        raise InputError(str(error), ("stresses", stress_key(name))) from None


def cases_of(scenario: Scenario, stresses: Sequence[Stress]) -> tuple[list[Case], list[str]]:
    """With a warning for each optional stress that is left out."""
    base, done, left_out = scenario.replace(stresses=()), {}, {}
    if sum(len(list(stress._rungs())) for stress in stresses) > MAX_STRESSES:
        raise InputError(f"with ladders and grids there are over {MAX_STRESSES:,}; use fewer", ("stresses",))
    for stress in stresses:  # the quick faults first, as a fit can take a minute
        for rung, _ in () if stress.optional else stress._rungs():
            with about(stress.id):
                shocked(base, rung)
    for stress in (stress for stress in stresses if stress.id not in done):
        try:
            with about(stress.id):
                done[stress.id] = [case_of(base, rung, at) for rung, at in stress._rungs()]
        except InputError as error:
            if not stress.optional:
                raise
            left_out[stress.id] = f"stress {shown(stress.id)} is left out: {error._problem}"
    cases = [case for rungs in done.values() for case in rungs]
    if len({case.id for case in cases}) < len(cases):
        raise InputError("an id is also that of a point on a ladder or grid; rename it", ("stresses",))
    return cases, [warning for name, warning in left_out.items() if name not in done]


def case_of(base: Scenario, stress: Stress, at: dict[str, str] | None = None) -> Case:
    scenario, notes, warnings = shocked(base, stress), [], []
    if scenario.pool._gone != base.pool._gone:
        warnings.append(
            "it changes the pool's past, which pays no trade anything; for defaults today use defaults"
        )
    if stress.recalibrate or (stress.recalibrate is None and scenario.calibration != base.calibration):
        before, fit = squared_error_of(base), fit_scenario(scenario, lambda _: None, local=True)
        scenario = fit.scenario
        notes.append(f"the model is fitted again, and the fit is {fit.quality}")
        warnings += [each for each in fit.warnings if "is poor" in each or "arbitrage" in each]
        if before > 1 and before > 1 + 1.1 * fit_scenario(base, lambda _: None, local=True).squared_error:
            warnings.append(
                "the scenario is not fitted to its own quotes, so the change includes that step; "
                "calibrate it first"
            )
    elif (
        scenario.model == base.model
        and not base.model._READS_HAZARD_RATE
        and _spreads(scenario) != _spreads(base)
    ):
        warnings.append("this model does not read the pool's spreads; add recalibrate = true, or use widen")
    if stress.widen:
        with located("widen"):
            scenario, note, simulated = widened(scenario, stress.widen)
        notes.append(note)
        warnings += [
            "the index has no analytic price here, so the widening is solved by simulation and is approximate"
        ] * simulated
    setting = scenario._setting()
    if stress.defaults:
        with located("defaults"):
            setting, note = _struck(scenario, setting, stress.defaults)
        notes.append(note)
    case = Case(scenario, setting, stress, at or {}, warnings=tuple(warnings))
    notes += [
        f"{t.id} {each.note}" for t, each in zip(scenario.trades, case.aftermaths, strict=True) if each.note
    ]
    return replace(case, notes=tuple(notes))


def _spreads(scenario: Scenario) -> object:
    return scenario.pool.spreads, scenario.pool.index_spreads


def _struck(scenario: Scenario, before: Setting, names: int | Sequence[str | int]) -> tuple[Setting, str]:
    pool = scenario.pool
    alive = np.setdiff1d(np.arange(pool._size), pool._gone)
    if isinstance(names, int):
        risks = scenario._model._riskiness(before.holdings) if scenario.model._has_names() else 0 * alive
        places = alive[np.lexsort([(pool._shares * pool._severities)[alive], risks])[::-1][:names]].tolist()
    else:
        places = pool._places([each for name in names for each in _members(name, scenario)])
    if len(places) >= len(alive):
        raise InputError(f"the pool has {len(alive):,} names alive; leave at least one of them")
    for place in set(places) & set(pool._gone):
        raise InputError(f"{pool._called(place)} is already in default; list only names that are alive")
    loss = float((pool._shares * pool._severities)[places].sum())
    after = pool.replace(defaults=[*pool._gone, *places], loss=before.holdings.loss + loss)
    holdings = scenario._model._holdings(after, scenario.market)
    labels = [pool._called(place).removeprefix("name ") for place in places]
    who = f"{len(places):,} name{'s' * (len(places) > 1)}"
    if isinstance(names, tuple) or not before.all_alike:
        who += f" ({', '.join(labels[:5])}{', ...' * (len(labels) > 5)})"
    setting = Setting(
        before.model, holdings, before.conventions, new_defaults=NewDefaults(before, tuple(places))
    )
    return setting, f"the default of {who} costs the pool {percent(round(loss, 7))}"


def _members(name: str | int, scenario: Scenario) -> list[str | int]:
    pool = scenario.pool
    if name in pool._labels or name not in (pool.sectors or ()):
        return [name]
    return [
        place for place, sector in enumerate(pool.sectors or ()) if sector == name and place not in pool._gone
    ]
