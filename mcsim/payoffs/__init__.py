"""The contracts, one file each. `paths` values them by simulation and `exact` on a law."""

from mcsim.payoffs.cds import CDS
from mcsim.payoffs.forward_tranche import ForwardTranche
from mcsim.payoffs.index import Index
from mcsim.payoffs.kth_to_default import KthToDefault
from mcsim.payoffs.lss import LeveragedSuperSenior
from mcsim.payoffs.option import IndexOption, TrancheOption
from mcsim.payoffs.tranche import Tranche

CONTRACTS = (
    Index,
    CDS,
    Tranche,
    KthToDefault,
    ForwardTranche,
    LeveragedSuperSenior,
    IndexOption,
    TrancheOption,
)
"""The contracts that a scenario file can name by `kind`."""
