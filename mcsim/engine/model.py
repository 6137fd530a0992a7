"""What the engine asks of a model."""

from abc import abstractmethod

from mcsim.engine.chain import Chain
from mcsim.engine.paths import Simulator
from mcsim.inputs.spec import Spec
from mcsim.market.pool import Pool


class Model(Spec):
    """A model's parameters. Its methods are for the engine, not for users, hence the underscores."""

    kind: str

    def _check(self, pool: Pool) -> None:
        """Raise InputError if the parameters do not suit this pool."""

    @abstractmethod
    def _simulator(self, pool: Pool, horizon: float, seed: int) -> Simulator:
        """Exact paths up to `horizon`. Import Numba here, not with the module."""

    @abstractmethod
    def _chain(self, pool: Pool) -> Chain:
        """The exact law of the default count."""
