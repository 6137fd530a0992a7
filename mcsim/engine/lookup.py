"""Reading tables inside kernels."""

from numpy import uint64

from mcsim.engine.jit import inlined
from mcsim.engine.piecewise import Piecewise
from mcsim.engine.remaining import RemainingLegs
from mcsim.inputs.arrays import Floats


@inlined
def last_at_or_below(ascending: Floats, value: float) -> uint64:
    """A binary search whose steps depend on the length alone, so that none is mispredicted."""
    index, size = uint64(0), uint64(len(ascending))
    while size > 1:
        half = size >> uint64(1)
        index += half * uint64(ascending[index + half] <= value)
        size -= half
    return index


@inlined
def _polynomial(table: Piecewise, panel: uint64, series: int, time: float) -> float:
    passed, value = (time - table.starts[panel]) / table.widths[panel], 0.0
    for power in range(len(table.coefficients) - 1, -1, -1):
        value = value * passed + table.coefficients[power, panel, series]
    return value


@inlined
def remaining_at(remaining: RemainingLegs, time: float, defaults: int) -> tuple[float, float]:
    """RemainingLegs.at for one time."""
    table, series = remaining.table, defaults - remaining.fewest_defaults
    panel = last_at_or_below(table.starts, time)
    return _polynomial(table, panel, series, time), _polynomial(table, panel, series + remaining.states, time)
