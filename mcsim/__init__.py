"""Monte Carlo pricing of portfolio credit derivatives under dynamic loss models.

The names below are the public interface. Every submodule is private.
"""

from mcsim.analysis.price import price
from mcsim.analysis.result import Result
from mcsim.analysis.scenario import Scenario, Simulation
from mcsim.analysis.simulate import simulate
from mcsim.analysis.validate import Validation, validate
from mcsim.engine.estimates import Estimate
from mcsim.files.scenarios import load_scenario
from mcsim.files.stored_results import load_result
from mcsim.inputs.errors import InputError
from mcsim.market.conventions import Conventions
from mcsim.market.market import Market
from mcsim.market.pool import Pool
from mcsim.models.contagion.parameters import Contagion
from mcsim.models.gpl.parameters import DeterministicIntensity, GeneralizedPoisson
from mcsim.payoffs.cds import CDS
from mcsim.payoffs.forward_tranche import ForwardTranche
from mcsim.payoffs.index import Index
from mcsim.payoffs.kth_to_default import KthToDefault
from mcsim.payoffs.lss import LeveragedSuperSenior, StepSchedule
from mcsim.payoffs.tranche import Tranche
from mcsim.version import __version__

__all__ = [
    "CDS",
    "Contagion",
    "Conventions",
    "DeterministicIntensity",
    "Estimate",
    "ForwardTranche",
    "GeneralizedPoisson",
    "Index",
    "InputError",
    "KthToDefault",
    "LeveragedSuperSenior",
    "Market",
    "Pool",
    "Result",
    "Scenario",
    "Simulation",
    "StepSchedule",
    "Tranche",
    "Validation",
    "__version__",
    "load_result",
    "load_scenario",
    "price",
    "simulate",
    "validate",
]
