"""The loss models, one folder each: parameters, simulation and law."""

from mcsim.models.contagion.parameters import Contagion
from mcsim.models.gpl.parameters import GeneralizedPoisson

MODELS = (Contagion, GeneralizedPoisson)
"""The models that a scenario file can name by `kind`."""
