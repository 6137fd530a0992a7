"""A slow pricer that follows docs/contracts.md to the letter, sharing no code with the package."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import stats

import mcsim

PERIODS = {"monthly": 12, "quarterly": 4, "semiannual": 2, "annual": 1}


def dates(trade, conventions):
    start, later = getattr(trade, "start", 0), []
    while (date := trade.maturity - len(later) / PERIODS[conventions.frequency]) > start + 1e-9:
        later.append(date)
    return [start, *reversed(later)]


@cache
def state(trade, conventions, pool, defaults, shift=0.0):
    """The amount paid so far and the notional outstanding."""
    defaulted = defaults / pool.names
    loss = (1 - pool.recovery) * defaulted
    if isinstance(trade, mcsim.Index):
        return loss, 1 - defaulted
    if isinstance(trade, mcsim.CDS | mcsim.KthToDefault):
        k, size = (1, 1) if isinstance(trade, mcsim.CDS) else (trade.k, trade.basket_size or pool.names)
        hit = stats.hypergeom.sf(k - 1, pool.names, defaults, size)
        return (1 - pool.recovery) * hit, 1 - hit
    attach, detach = trade.attach + shift, trade.detach + shift
    paid = min(max(loss - attach, 0), detach - attach) / (detach - attach)
    if conventions.amortise_recoveries:
        return paid, max(0, min(detach, 1 - (defaulted - loss)) - max(attach, loss)) / (detach - attach)
    return paid, 1 - paid


def legs(trade, conventions, pool, rate, path, until=math.inf):
    """Protection and annuity of one path, a list of (time, defaults), from cash flows due by `until`."""

    def defaults_at(time):
        return max(count for when, count in path if when <= time)

    schedule = dates(trade, conventions)
    shift = 0.0
    if getattr(trade, "reset", False):
        shift = (1 - pool.recovery) * defaults_at(trade.start) / pool.names

    protection = annuity = 0.0
    for begin, end in pairwise(schedule):
        if end <= until + 1e-9:
            outstanding = state(trade, conventions, pool, defaults_at(end), shift)[1]
            annuity += (end - begin) * math.exp(-rate * end) * outstanding
        for (_, before), (time, after) in pairwise(path):
            if begin < time <= min(end, until):
                paid, lost = np.subtract(
                    *(state(trade, conventions, pool, n, shift) for n in (after, before))
                )
                paid_at = time if conventions.protection_paid == "at-default" else end
                protection += paid * math.exp(-rate * paid_at)
                annuity -= conventions.accrual_on_default * lost * (time - begin) * math.exp(-rate * time)
    return protection, annuity


def paths_of(events):
    return [list(zip(path.time, path.defaults, strict=True)) for _, path in events.groupby("path")]
