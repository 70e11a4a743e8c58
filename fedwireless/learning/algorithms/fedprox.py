"""FedProx, after Li et al."""

from dataclasses import dataclass

from fedwireless import option, saves
from fedwireless.learning.algorithms.fedavg import FedAvg


@saves()
@dataclass
class FedProx(FedAvg):
    """FedAvg with a proximal term, which keeps each local model near the broadcast one. After Li et al.

    A UE adds μ/2·‖w − w^t‖² to its loss, where w^t is the model that it received and μ is ``prox``. Only the default
    of μ differs from :class:`FedAvg`, so every option and compiled form of that class serves this one too.
    """

    prox: float = option(0.01, "FedProx's mu: the pull of a local model toward the broadcast one.", at_least=0)
