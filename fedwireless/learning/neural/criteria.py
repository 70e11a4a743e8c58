"""The losses that a neural model can minimise."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn
from torch.nn import functional

from fedwireless.core.errors import ConfigError, FedWirelessError, PluginError
from fedwireless.learning.neural.flat_network import FlatNetwork, first_output
from fedwireless.learning.neural.inputs import Batch

IGNORE_INDEX = -100
"""The target that torch's cross-entropy skips by default."""

_CROSS_ENTROPY_CLASSES = (nn.CrossEntropyLoss, nn.NLLLoss)
_CROSS_ENTROPIES = (*_CROSS_ENTROPY_CLASSES, functional.cross_entropy, functional.nll_loss)
_OTHER_LOSSES_OF_INTEGERS = (nn.MultiMarginLoss, nn.MultiLabelMarginLoss, nn.CTCLoss)


class Criterion:
    """A loss, together with the choice of the network's outputs that it is computed from.

    Attributes:
        may_draw: Whether the loss might draw random numbers, as a user's function can.
    """

    may_draw = False

    def outputs(self, network: FlatNetwork, x: Batch) -> Any:
        """Run the forward pass, and return the outputs that the loss takes."""
        raise NotImplementedError

    def __call__(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        """Return the mean loss of a batch, as a scalar tensor."""
        raise NotImplementedError


class LabelLoss(Criterion):
    """The default loss for one label or value a sample: the cross-entropy, or half the squared error for values.

    Attributes:
        squared: Whether classes also get half the squared error, from their one-hot vectors.
        class_weights: The weight of each class in the mean, as in torch, or None.
    """

    def __init__(self, squared: bool, class_weights: torch.Tensor | None) -> None:
        self.squared = squared
        self.class_weights = class_weights

    def outputs(self, network: FlatNetwork, x: Batch) -> torch.Tensor:
        return network.scores(x)

    def per_sample(self, scores: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        """Return each sample's loss without its class's weight, shape (samples,)."""
        scores = _at_least_float32(scores)
        if targets.is_floating_point():
            return (scores[:, 0] - targets.to(scores.dtype)).square() / 2
        if self.squared:
            return (scores - functional.one_hot(targets, scores.shape[1])).square().sum(dim=1) / 2
        if scores.shape[1] == 1:
            return functional.binary_cross_entropy_with_logits(scores[:, 0], targets.to(scores.dtype), reduction="none")
        return functional.cross_entropy(scores, targets, reduction="none")

    def __call__(self, outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        losses = self.per_sample(outputs, targets)
        if self.class_weights is None:
            return losses.mean()
        weights = self.class_weights.to(losses)[targets]
        return (weights * losses).sum() / weights.sum()


class TargetLoss(Criterion):
    """The loss for targets of any shape: the user's ``loss``, or else the cross-entropy of each token or pixel.

    Attributes:
        class_weights: The weight of each class in the default cross-entropy, or None.
        takes_classes: Whether it is torch's cross-entropy, which needs the classes on the second axis.
        takes_floats: Whether it is one of torch's losses that compare outputs and targets of the same shape.
        ignore_index: The target that counts neither in the cross-entropy nor in the accuracy.
    """

    def __init__(self, loss: Callable[..., Any] | None, class_weights: torch.Tensor | None) -> None:
        self.loss = loss
        self.class_weights = class_weights
        self.may_draw = loss is not None

        # The loss may be a functools.partial, which has the function in func and its options in keywords.
        function = getattr(loss, "func", loss)
        keywords = getattr(loss, "keywords", {})
        self.ignore_index = keywords.get("ignore_index", getattr(loss, "ignore_index", IGNORE_INDEX))
        self._is_from_torch = loss is None or getattr(function, "__module__", "").startswith("torch.")
        self.takes_classes = (
            loss is None or function in _CROSS_ENTROPIES or isinstance(function, _CROSS_ENTROPY_CLASSES)
        )
        takes_integers = self.takes_classes or isinstance(function, _OTHER_LOSSES_OF_INTEGERS)
        self.takes_floats = self._is_from_torch and not takes_integers

    def outputs(self, network: FlatNetwork, x: Batch) -> Any:
        """Run the forward pass. A function of the user's gets all the outputs, unless one is called ``logits``."""
        output = network.call(x)
        if self._is_from_torch or (isinstance(output, Mapping) and "logits" in output):
            output = first_output(output)
        return _at_least_float32(output) if isinstance(output, torch.Tensor) else output

    def align(self, outputs: Any, targets: torch.Tensor) -> Any:
        """Return ``outputs`` in the shape in which the loss and the metrics compare them with ``targets``."""
        if not isinstance(outputs, torch.Tensor):
            return outputs
        if outputs.numel() == targets.numel() == len(targets):  # The shapes (n, 1) and (n,) would broadcast to (n, n).
            return outputs.reshape(targets.shape)
        axes = class_axes(outputs, targets)
        if axes and self.takes_classes:
            return outputs.movedim(axes[0], 1)
        return outputs

    def __call__(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        outputs = self.align(outputs, targets)
        if self.loss is None:
            return self._cross_entropy(outputs, targets)
        if self.takes_floats and outputs.shape != targets.shape:
            raise PluginError(
                f"The loss needs outputs and targets of one shape, but they have {tuple(outputs.shape)} and "
                f"{tuple(targets.shape)}. Reshape the outputs in the model."
            )
        if self.takes_classes and not targets.is_floating_point() and (targets == self.ignore_index).all():
            return 0 * outputs.sum()  # Torch would give 0/0.
        try:
            value = self.loss(outputs, targets.to(outputs.dtype) if self.takes_floats else targets)
        except FedWirelessError:
            raise
        except (RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
            raise PluginError(
                f"The loss failed on outputs of shape {_shape_or_type(outputs)} and "
                f"{str(targets.dtype).removeprefix('torch.')} targets of shape {tuple(targets.shape)}: {error}"
            ) from error
        if not isinstance(value, torch.Tensor):
            raise PluginError(
                f"The loss must return a tensor, which keeps the gradient, but gave a {type(value).__name__}."
            )
        return value.mean()

    def batch_weight(self, targets: torch.Tensor) -> float:
        """Return the weight of a batch with these targets, in the mean loss over several batches."""
        if not self.takes_classes or targets.is_floating_point():
            return len(targets)
        counted = targets[targets != self.ignore_index]
        class_weights = self.class_weights if self.loss is None else getattr(self.loss, "weight", None)
        if class_weights is None:
            return len(counted)
        return float(class_weights.cpu()[counted.cpu()].sum())

    def _cross_entropy(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        if not (isinstance(outputs, torch.Tensor) and 1 in class_axes(outputs, targets)):
            raise ConfigError(
                f"Targets of shape {tuple(targets.shape)} are classes only if the outputs have one more axis, second "
                f"or last, and theirs is {_shape_or_type(outputs)}. For several labels a sample, add "
                "loss=torch.nn.BCEWithLogitsLoss. If the targets are one-hot, pass their argmax."
            )
        if targets.max() >= outputs.shape[1]:
            raise ConfigError(
                f"The targets go up to {int(targets.max())}, and the model scores {outputs.shape[1]} classes. To skip "
                f"a target, make it {IGNORE_INDEX}, or use loss=torch.nn.CrossEntropyLoss(ignore_index=...)."
            )
        if (targets == IGNORE_INDEX).all():
            return 0 * outputs.sum()  # Torch would give 0/0.
        weights = None if self.class_weights is None else self.class_weights.to(outputs)
        return functional.cross_entropy(outputs, targets, weights)


def class_axes(outputs: torch.Tensor, targets: torch.Tensor) -> list[int]:
    """List the axes of ``outputs`` that could hold the classes of ``targets``: the second, the last, both or none."""
    if targets.is_floating_point() or outputs.ndim != targets.ndim + 1:
        return []
    axes = []
    for axis in (1, outputs.ndim - 1):
        shape_without_axis = outputs.shape[:axis] + outputs.shape[axis + 1 :]
        if shape_without_axis == targets.shape and axis not in axes:
            axes.append(axis)
    return axes


def _at_least_float32(outputs: torch.Tensor) -> torch.Tensor:
    return outputs.float() if outputs.dtype in (torch.bfloat16, torch.float16) else outputs


def _shape_or_type(outputs: Any) -> tuple[int, ...] | str:
    return tuple(outputs.shape) if isinstance(outputs, torch.Tensor) else type(outputs).__name__
