"""CIR intensities with jumps on a time grid, for jump-CIR and for CIR clusters."""

import math

import numba
import numpy as np
from numpy.random import Generator

from mcsim.inputs.arrays import Floats, Ints

STEP = 0.01

# A row of `sources` is: initial, level, speed, volatility, jump rate, shape, scale, wipeout rate, amplitude
# (0 for one name, drawn from the original pool).


@numba.njit
def _run(
    random: Generator,
    sources: Floats,
    names: int,
    rates: Floats,
    count: int,
    time: float,
    end: float,
    stop: int,
) -> tuple[float, int]:
    """Move `rates` on to `end`, or to when the count reaches `stop`. Each step ends early at any event."""
    sudden = (sources[:, 4] + sources[:, 7]).sum()
    next_sudden, to_arrival = time + random.standard_exponential() / sudden, random.standard_exponential()
    while time < end and count < stop:
        span, total, slope = min(STEP, end - time, next_sudden - time), rates.sum(), 0.0
        for source in range(len(rates)):
            slope += sources[source, 2] * (sources[source, 1] - rates[source])
        area = span * (total + slope * span / 2)
        arrives = area > to_arrival
        if arrives:
            span = 2 * to_arrival / (total + math.sqrt(max(total**2 + 2 * slope * to_arrival, 0.0)))
        to_arrival, time = random.standard_exponential() if arrives else to_arrival - area, time + span
        for source in range(len(rates)):
            level, speed, volatility = sources[source, 1:4]
            kept = 1 - speed * span * (1 - speed * span / 2)
            shock = volatility * math.sqrt(rates[source] * span * kept) * random.standard_normal()
            rates[source] = abs(level + (rates[source] - level) * kept + shock)
        if arrives:
            amplitude = sources[_picked(random, rates), 8]
            count = min(
                count + (int(amplitude) if amplitude else int(random.random() * names >= count)), names
            )
        elif time >= next_sudden - 1e-13:
            source = _picked(random, sources[:, 4] + sources[:, 7])
            jump_rate, shape, scale, wipeout_rate = sources[source, 4:8]
            if random.random() * (jump_rate + wipeout_rate) < wipeout_rate:
                count = names
            rates[source] += random.gamma(shape, scale)
            next_sudden = time + random.standard_exponential() / sudden
    return time, count


@numba.njit
def _picked(random: Generator, weights: Floats) -> int:
    pick = random.random() * weights.sum()
    for place in range(len(weights) - 1):
        pick -= weights[place]
        if pick < 0:
            return place
    return len(weights) - 1


@numba.njit
def outer(random: Generator, sources: Floats, names: int, end: float, stop: int) -> tuple[float, int, Floats]:
    rates = sources[:, 0].copy()
    time, count = _run(random, sources, names, rates, 0, 0.0, end, stop)
    return time, count, rates


@numba.njit
def inner(
    random: Generator,
    sources: Floats,
    names: int,
    time: float,
    count: int,
    state: Floats,
    dates: Floats,
    paths: int,
) -> Ints:
    counts = np.empty((paths, len(dates)), np.int64)
    for path in range(paths):
        rates, now, so_far = state.copy(), time, count
        for date in range(len(dates)):
            now, so_far = _run(random, sources, names, rates, so_far, now, dates[date], names)
            counts[path, date] = so_far
    return counts
