"""Brownian names on Gamma-OU clocks. A survivor's distance is drawn by rejection, not by a Bessel bridge."""

import math

import numba
import numpy as np
from numpy.random import Generator

from mcsim.inputs.arrays import Floats, Ints

# The rows of `factors` are the own and the common one: speed, a, b, initial, and the distance to the barrier.


@numba.njit
def _jumps(random: Generator, factor: Floats, variance: float, span: float) -> Floats:
    """Times and sizes. Today's variance decays like a jump at time 0."""
    jumps = np.empty((1 + random.poisson(factor[0] * factor[1] * span), 2))
    jumps[0] = 0.0, variance
    for jump in jumps[1:]:
        jump[0], jump[1] = span * random.random(), random.standard_exponential() / factor[2]
    return jumps


@numba.njit
def _clock(jumps: Floats, speed: float, time: float) -> float:
    total = 0.0
    for jump in jumps:
        if jump[0] <= time:
            total -= jump[1] * math.expm1(-speed * (time - jump[0])) / speed
    return total


@numba.njit
def _variance(jumps: Floats, speed: float, time: float) -> float:
    return jumps[jumps[:, 0] <= time, 1].sum() - speed * _clock(jumps, speed, time)


@numba.njit
def outer(random: Generator, factors: Floats, names: int, end: float, stop: int) -> tuple[float, int, Floats]:
    """The state has a row of distance and variance for each survivor, and last the common variance."""
    (own, common), distance = factors, factors[0, 4]
    shared = _jumps(random, common, common[3], end)
    jumps, defaults = [_jumps(random, own, own[3], end) for _ in range(names)], np.full(names, np.inf)
    for name in range(names):
        passage, low, high = (distance / random.standard_normal()) ** 2, 0.0, end
        if _clock(jumps[name], own[0], end) + _clock(shared, common[0], end) > passage:
            for _ in range(30):
                middle = (low + high) / 2
                passed = _clock(jumps[name], own[0], middle) + _clock(shared, common[0], middle) > passage
                low, high = (low, middle) if passed else (middle, high)
            defaults[name] = high
    time = min(np.sort(defaults)[stop - 1], end)
    survivors = np.flatnonzero(defaults > time)
    state = np.full((len(survivors) + 1, 2), _variance(shared, common[0], time))
    for row, survivor in enumerate(survivors):
        clock, left = _clock(jumps[survivor], own[0], time) + _clock(shared, common[0], time), -1.0
        while left <= 0 or random.random() < math.exp(-2 * distance * left / clock):  # it touched the barrier
            left = distance + math.sqrt(clock) * random.standard_normal()
        state[row] = left, _variance(jumps[survivor], own[0], time)
    return time, names - len(survivors), state


@numba.njit
def inner(
    random: Generator,
    factors: Floats,
    names: int,
    time: float,
    count: int,
    state: Floats,
    dates: Floats,
    paths: int,
) -> Ints:
    (own, common), spans = factors, dates - time
    counts = np.full((paths, len(dates)), count)
    for path in range(paths):
        jumps = _jumps(random, common, state[-1, 1], spans[-1])
        shared = [_clock(jumps, common[0], span) for span in spans]
        for name in state[:-1]:
            passage = (name[0] / random.standard_normal()) ** 2
            jumps = _jumps(random, own, name[1], spans[-1])
            date = len(spans) - 1
            while date >= 0 and _clock(jumps, own[0], spans[date]) + shared[date] > passage:
                counts[path, date] += 1
                date -= 1
    return counts
