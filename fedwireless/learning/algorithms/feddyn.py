"""FedDyn, after Acar et al., for UEs that hold unequal numbers of samples."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Feature, SgdAlgorithm, option, saves


@saves("gradients", "mean_gradient")
@dataclass
class FedDyn(SgdAlgorithm):
    """Each UE's loss gains a linear and a proximal term, which move its optimum to the common one. After Acar et al.

    UE k holds n_k of the cell's n samples, and has received the model w^t. In every step it adds to its gradient::

        (μ·(w − w^t) − g_k) · n/(K·n_k)

    Without the factor, every UE would count equally in the optimum, and not by its samples. For each decoded update
    Δ_k, as the AP receives it::

        g_k ← g_k − μ·Δ_k,    h ← h − (μ/K)·Δ_k

    The AP then steps to the plain mean of the decoded models, less h/μ. If nothing is decoded, the model stays.
    """

    prox: float = option(0.01, "FedDyn's mu: the weight of the proximal term, and the step size of g_k.", above=0)

    compresses = True

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers()
        if type(self).step is FedDyn.step:  # It gets all its updates from self.trained.
            offers.add(Feature.UPDATES_AHEAD)
        return offers

    def start(self) -> None:
        self.gradients = self.zeros_for_each_ue()  # g_k, a row for each UE.
        self.mean_gradient = np.zeros(self.task.num_trainable)  # h, their plain mean.

    def local_models(self, ues: np.ndarray) -> np.ndarray:
        sizes = self.task.sizes
        models = np.empty((len(ues), len(self.weights)), self.weights.dtype)
        # One call of task.train has one proximal weight, so only UEs of equal size train together.
        for size in np.unique(sizes[ues]):
            has_size = sizes[ues] == size
            factor = float(sizes.mean() / size)  # This is n/(K·n_k).
            sgd = self.sgd._replace(prox=factor * self.prox)
            corrections = -factor * self.gradients[ues[has_size]]
            models[has_size] = self.task.train(self.weights, ues[has_size], self.aggregation, sgd, corrections)
        return models

    def shares(self, decoded: np.ndarray) -> np.ndarray:
        """Equal weights, whatever the UEs' samples and any granted probabilities, shape (len(decoded),)."""
        return np.ones(len(decoded)) / len(decoded)

    def step(self, decoded: np.ndarray) -> None:
        if not len(decoded):
            return
        num_ues = len(self.task.sizes)
        mean_update = np.zeros(self.task.num_trainable)
        for ues, shares, updates in self.trained(decoded):
            received = self.compression.send(ues, updates)
            mean_update += shares @ received
            for ue, update in zip(ues, received, strict=True):
                self.gradients[ue] -= self.prox * update
                self.mean_gradient -= self.prox / num_ues * update
        step = mean_update - self.mean_gradient / self.prox
        self.weights[: len(step)] += step  # The trainable weights come first.
