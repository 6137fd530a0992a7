"""Running means and covariances of a payoff's legs, in constant memory."""

from typing import NamedTuple

import numpy as np

from mcsim.engine.instructions import greater, lesser
from mcsim.engine.jit import inlined, kernel, reduction
from mcsim.inputs.arrays import Floats, Ints


class Moments(NamedTuple):
    """Of each leg's difference from a quiet path's, updated in place."""

    paths: Ints  # one element
    mean: Floats
    scatter: Floats  # sums of products of deviations from the mean
    lowest: Floats
    highest: Floats


def no_moments(legs: int) -> Moments:
    return Moments(
        paths=np.zeros(1, np.int64),
        mean=np.zeros(legs),
        scatter=np.zeros((legs, legs)),
        lowest=np.full(legs, np.inf),
        highest=np.full(legs, -np.inf),
    )


@inlined
def _merge(total: Moments, part: Moments) -> None:
    """Chan, Golub and LeVeque's update, which stays accurate however many paths there are."""
    share = part.paths[0] / (total.paths[0] + part.paths[0])
    weight = total.paths[0] * share
    for i in range(len(total.mean)):
        for j in range(len(total.mean)):
            between = (part.mean[i] - total.mean[i]) * (part.mean[j] - total.mean[j])
            total.scatter[i, j] += part.scatter[i, j] + weight * between
    for i in range(len(total.mean)):
        total.mean[i] += share * (part.mean[i] - total.mean[i])
        total.lowest[i] = min(total.lowest[i], part.lowest[i])
        total.highest[i] = max(total.highest[i], part.highest[i])
    total.paths[0] += part.paths[0]


@reduction
def _sum_and_range(values: Floats, rows: int) -> tuple[float, float, float]:
    total, lowest, highest = 0.0, np.inf, -np.inf
    for row in range(rows):
        total += values[row]
        lowest, highest = lesser(lowest, values[row]), greater(highest, values[row])
    return total, lowest, highest


@inlined
def _product(x: float, x_mean: float, y: float, y_mean: float) -> float:
    return (x - x_mean) * (y - y_mean)  # out of the reduction, which would be free to expand it


@reduction
def _scatter(x: Floats, x_mean: float, y: Floats, y_mean: float, rows: int) -> float:
    total = 0.0
    for row in range(rows):
        total += _product(x[row], x_mean, y[row], y_mean)
    return total


@kernel
def add_batch(total: Moments, batch: Moments, changes: Floats, rows: int) -> None:
    """Add a batch in which only the first `rows` of `changes` are not zero. `batch` is scratch."""
    batch.paths[0] = size = changes.shape[1]
    for i in range(len(changes)):
        leg_sum, lowest, highest = _sum_and_range(changes[i], rows)
        batch.mean[i] = leg_sum / size
        batch.lowest[i] = lowest if rows == size else min(lowest, 0.0)
        batch.highest[i] = highest if rows == size else max(highest, 0.0)
        for j in range(i + 1):
            changed = _scatter(changes[i], batch.mean[i], changes[j], batch.mean[j], rows)
            batch.scatter[i, j] = changed + (size - rows) * batch.mean[i] * batch.mean[j]
            batch.scatter[j, i] = batch.scatter[i, j]
    _merge(total, batch)


@kernel
def merge(total: Moments, part: Moments) -> None:
    _merge(total, part)
