"""Models against each other and against a closed form, where their laws are the same."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import mcsim
from validation.findings import Finding, Group, Printed, Tier, by_both_methods

_REASON = "1e-8 of notional, for quadrature"
_NAMES, _YEARS, _HAZARD, _ARRIVALS = 10, 3, 0.06, 0.8
_STRIKES = (0, 0.1), (0.1, 0.25), (0.25, 0.6)
_TRADES = [mcsim.Tranche(id=f"{a:.0%}-{d:.0%}", attach=a, detach=d, maturity=_YEARS) for a, d in _STRIKES]


def _scenario(model: dict[str, Any], rate: float = 0.0) -> mcsim.Scenario:
    hazard = {"hazard_rate": _HAZARD} if model["kind"] == "gaussian-copula" else {}
    keys: dict[str, Any] = {
        "model": model,
        "pool": {"names": _NAMES, "recovery": 0.4, **hazard},
        "market": {"rate": rate},
    }
    return mcsim.Scenario(**keys, trades=tuple(_TRADES))


def _matrix(jump: float) -> dict[str, Any]:
    return {
        "kind": "contagion-matrix",
        "base_intensities": [_HAZARD] * _NAMES,
        "jumps": jump * (1 - np.eye(_NAMES)),
    }


def _independent() -> dict[str, dict[str, Any]]:
    still = {"kind": "gamma-ou", "speed": 0, "a": 0, "b": 1, "initial": 1}
    barrier = math.sqrt(_YEARS) * stats.norm.ppf(-math.expm1(-_HAZARD * _YEARS) / 2)
    return {
        "contagion": {"kind": "contagion", "base_intensity": _HAZARD, "jumps": [0]},
        "matrix": _matrix(0),
        "copula": {"kind": "gaussian-copula", "correlation": 0},
        "jump-CIR": {
            "kind": "jump-cir",
            "initial": _NAMES * _HAZARD,
            "level": _NAMES * _HAZARD,
            "speed": 1,
            "volatility": 0,
        },
        "time-changed": {
            "kind": "time-changed",
            "barrier": barrier,
            "loading": 0,
            "idiosyncratic": still,
            "common": still,
        },
    }


def _poisson() -> dict[str, dict[str, Any]]:
    intensities = _ARRIVALS / np.arange(_NAMES, 0, -1)
    steady = {"knots": [1], "cumulated": [[_ARRIVALS]]}
    laws = {
        "clusters": {"kind": "deterministic", **steady},
        "gamma clusters": {"kind": "gamma", **steady, "scale": [0]},
        "CIR clusters": {
            "kind": "cir",
            "initial": [_ARRIVALS],
            "level": [_ARRIVALS],
            "speed": [2],
            "volatility": [0],
        },
    }
    contagion = {
        "kind": "contagion",
        "base_intensity": intensities[0],
        "jumps": np.diff(intensities),
        "breaks": range(2, _NAMES),
    }
    return {"contagion": contagion} | {
        name: {"kind": "gpl", "amplitudes": [1], "intensity": law} for name, law in laws.items()
    }


def findings(tier: Tier) -> Iterator[Finding]:
    counts, paths = np.arange(_NAMES + 1), tier.paths(2 * 10**6)
    binomial = stats.binom.pmf(counts, _NAMES, -math.expm1(-_HAZARD * _YEARS))
    poisson = np.diff(stats.poisson.cdf(counts[:-1], _ARRIVALS * _YEARS), prepend=0, append=1)
    for title, law, models in (
        ("Independent names", binomial, _independent()),
        ("Plain Poisson", poisson, _poisson()),
    ):
        losses = [law @ np.clip((0.6 * counts / _NAMES - a) / (d - a), 0, 1) for a, d in _STRIKES]
        rows = [
            Printed(trade, "protection", float(loss), 1e-8)
            for trade, loss in zip(_TRADES, losses, strict=True)
        ]
        for name, model in models.items():
            yield from by_both_methods(Group(title, _REASON), name, _scenario(model), rows, paths)
    exact = mcsim.price(
        _scenario({"kind": "contagion", "base_intensity": _HAZARD, "jumps": [0.05]}, 0.03), method="analytic"
    )
    rows = [
        Printed(t, leg, exact[str(t.id)][leg].value, 1e-8)
        for t in _TRADES
        for leg in ("protection", "annuity")
    ]
    yield from by_both_methods(
        Group("An equal jump matrix", _REASON), "", _scenario(_matrix(0.05), 0.03), rows, paths
    )
