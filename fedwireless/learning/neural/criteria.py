"""What a neural model minimises."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn
from torch.nn import functional

from fedwireless.core.errors import ConfigError, FedWirelessError, PluginError
from fedwireless.learning.neural.calling import Batch
from fedwireless.learning.neural.network import Network, first_output

IGNORE_INDEX = -100  # As in torch.
_CLASS_LOSSES = (nn.CrossEntropyLoss, nn.NLLLoss, functional.cross_entropy, functional.nll_loss)
_INTEGER_LOSSES = (nn.MultiMarginLoss, nn.MultiLabelMarginLoss, nn.CTCLoss)


class Criterion:
    """The loss of a batch, and the outputs of a network that it is taken of."""

    may_draw = False

    def outputs(self, network: Network, x: Batch) -> Any:
        raise NotImplementedError

    def __call__(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError


class LabelLoss(Criterion):
    """For one label or value: half the squared error from values or, if ``squared``, from one-hot classes; else the
    cross-entropy. ``class_weights`` make the mean a weighted one, as in torch."""

    def __init__(self, squared: bool, class_weights: torch.Tensor | None) -> None:
        self.squared, self.class_weights = squared, class_weights

    def outputs(self, network: Network, x: Batch) -> torch.Tensor:
        return network.scores(x)

    def each(self, scores: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        """Each sample's, without its class's weight."""
        scores = _widened(scores)
        if targets.is_floating_point():
            return (scores[:, 0] - targets.to(scores.dtype)).square() / 2
        if self.squared:
            return (scores - functional.one_hot(targets, scores.shape[1])).square().sum(dim=1) / 2
        if scores.shape[1] == 1:
            return functional.binary_cross_entropy_with_logits(scores[:, 0], targets.to(scores.dtype), reduction="none")
        return functional.cross_entropy(scores, targets, reduction="none")

    def __call__(self, outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        losses = self.each(outputs, targets)
        if self.class_weights is None:
            return losses.mean()
        weights = self.class_weights.to(losses)[targets]
        return (weights * losses).sum() / weights.sum()


class TargetLoss(Criterion):
    """For targets of any shape: a user's ``loss``, or else the cross-entropy of each token or pixel.

    Attributes:
        takes_classes: Whether it is torch's cross-entropy, which needs the classes on the second axis.
        takes_floats: Whether it is one of torch's that compare outputs and targets of one shape.
        ignore_index: The target that counts neither in that nor in the accuracy.
    """

    def __init__(self, loss: Callable[..., Any] | None, class_weights: torch.Tensor | None) -> None:
        self.loss, self.class_weights = loss, class_weights
        self.may_draw = loss is not None
        inner = getattr(loss, "func", loss)
        self.takes_classes = loss is None or inner in _CLASS_LOSSES or isinstance(inner, _CLASS_LOSSES[:2])
        self.ignore_index = getattr(loss, "keywords", {}).get(
            "ignore_index", getattr(loss, "ignore_index", IGNORE_INDEX)
        )
        self._is_of_torch = loss is None or getattr(inner, "__module__", "").startswith("torch.")
        self.takes_floats = self._is_of_torch and not (self.takes_classes or isinstance(inner, _INTEGER_LOSSES))

    def outputs(self, network: Network, x: Batch) -> Any:
        """A user's own function gets all the outputs of a module that has several, unless one is called ``logits``."""
        output = network.call(x)
        if self._is_of_torch or (isinstance(output, Mapping) and "logits" in output):
            output = first_output(output)
        return _widened(output) if isinstance(output, torch.Tensor) else output

    def arranged(self, outputs: Any, targets: torch.Tensor) -> Any:
        """``outputs`` as the loss and the metrics get them."""
        if not isinstance(outputs, torch.Tensor):
            return outputs
        if outputs.numel() == targets.numel() == len(targets):  # (n, 1) against (n,) would broadcast in silence.
            return outputs.reshape(targets.shape)
        axes = class_axes(outputs, targets)
        return outputs.movedim(axes[0], 1) if axes and self.takes_classes else outputs

    def __call__(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        outputs = self.arranged(outputs, targets)
        if self.loss is None:
            return self._cross_entropy(outputs, targets)
        if self.takes_floats and outputs.shape != targets.shape:
            raise PluginError(
                f"The loss needs outputs and targets of one shape, but they have {tuple(outputs.shape)} and "
                f"{tuple(targets.shape)}. Reshape the outputs in the model."
            )
        if self.takes_classes and not targets.is_floating_point() and (targets == self.ignore_index).all():
            return 0 * outputs.sum()  # torch would give 0/0.
        try:
            value = self.loss(outputs, targets.to(outputs.dtype) if self.takes_floats else targets)
        except FedWirelessError:
            raise
        except (RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
            shape = tuple(outputs.shape) if isinstance(outputs, torch.Tensor) else type(outputs).__name__
            raise PluginError(
                f"The loss failed on outputs of shape {shape} and {str(targets.dtype).removeprefix('torch.')} targets "
                f"of shape {tuple(targets.shape)}: {error}"
            ) from error
        if not isinstance(value, torch.Tensor):
            raise PluginError(
                f"The loss must return a tensor, which keeps the gradient, but gave a {type(value).__name__}."
            )
        return value.mean()

    def weight_of(self, targets: torch.Tensor) -> float:
        """What the loss of these targets counts for, in a mean over several batches."""
        if not self.takes_classes or targets.is_floating_point():
            return len(targets)
        counted = targets[targets != self.ignore_index]
        weights = self.class_weights if self.loss is None else getattr(self.loss, "weight", None)
        return len(counted) if weights is None else float(weights.cpu()[counted.cpu()].sum())

    def _cross_entropy(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        if not (isinstance(outputs, torch.Tensor) and 1 in class_axes(outputs, targets)):
            shape = tuple(outputs.shape) if isinstance(outputs, torch.Tensor) else type(outputs).__name__
            raise ConfigError(
                f"Targets of shape {tuple(targets.shape)} are classes only if the outputs have one more axis, second "
                f"or last, and theirs is {shape}. For several labels a sample, add loss=torch.nn.BCEWithLogitsLoss. If "
                "the targets are one-hot, pass their argmax."
            )
        if targets.max() >= outputs.shape[1]:
            raise ConfigError(
                f"The targets go up to {int(targets.max())}, and the model scores {outputs.shape[1]} classes. To skip "
                f"a target, make it {IGNORE_INDEX}, or use loss=torch.nn.CrossEntropyLoss(ignore_index=...)."
            )
        if (targets == IGNORE_INDEX).all():
            return 0 * outputs.sum()
        weights = None if self.class_weights is None else self.class_weights.to(outputs)
        return functional.cross_entropy(outputs, targets, weights)


def class_axes(outputs: torch.Tensor, targets: torch.Tensor) -> list[int]:
    """The axes that integer ``targets`` may lack: the second, the last, both or none."""
    if targets.is_floating_point() or outputs.ndim != targets.ndim + 1:
        return []
    shape = outputs.shape
    return [axis for axis in dict.fromkeys((1, outputs.ndim - 1)) if shape[:axis] + shape[axis + 1 :] == targets.shape]


def _widened(outputs: torch.Tensor) -> torch.Tensor:
    return outputs.float() if outputs.dtype in (torch.bfloat16, torch.float16) else outputs
