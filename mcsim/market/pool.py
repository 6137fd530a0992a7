"""The reference portfolio."""

from typing import Annotated

import numpy as np

from mcsim.inputs.arrays import Floats
from mcsim.inputs.fields import fraction, whole
from mcsim.inputs.limits import MAX_NAMES
from mcsim.inputs.spec import Spec

TIE = 1e-14
"""A pool loss this close to a strike or trigger is on it, whichever way the arithmetic rounded."""


class Pool(Spec):
    """Names of equal notional and equal recovery, none yet in default."""

    names: Annotated[int, whole(1, MAX_NAMES)]
    """How many names there are."""

    recovery: Annotated[float, fraction(0, 1, below=True)]
    """The fraction of a name's notional recovered at its default."""


def defaulted_by_count(pool: Pool) -> Floats:
    """The defaulted fraction C of the pool after 0, 1, ..., `names` defaults."""
    return np.arange(pool.names + 1, dtype=np.float64) * (1 / pool.names)


def loss_by_count(pool: Pool) -> Floats:
    """The pool loss L after 0, 1, ..., `names` defaults."""
    return np.multiply(1 - pool.recovery, defaulted_by_count(pool))
