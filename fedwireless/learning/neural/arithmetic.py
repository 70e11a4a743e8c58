"""Counts the arithmetic of a module."""

from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from fedwireless.learning.neural.calling import Batch, Several
from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.recording import Recording, tensors_in

_ATEN = torch.ops.aten


class _Counter(TorchDispatchMode):
    """As torch's ``FlopCounterMode``, but without the seconds that it takes to import the compiler."""

    def __init__(self, inputs: list[torch.Tensor]) -> None:
        super().__init__()
        self.total = 0
        self._from_inputs = {id(tensor): tensor for tensor in inputs}  # It holds them, so that no id is used again.

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, operands = function(*args, **kwargs or {}), list(tensors_in(args))
        if forward := _operations(function.overloadpacket, args, kwargs or {}, result):
            self.total += forward * self._passes([tensor for tensor in operands if tensor.ndim > 1])
        if any(id(tensor) in self._from_inputs for tensor in operands):
            self._from_inputs |= {id(tensor): tensor for tensor in tensors_in(result)}
        return result

    def _passes(self, factors: list[torch.Tensor]) -> int:
        """A trainable layer counts three. Else there is a backward product for each factor that a gradient enters."""
        needing = [tensor for tensor in factors if tensor.requires_grad and torch.is_grad_enabled()]
        is_trainable = any(id(tensor) not in self._from_inputs for tensor in needing)
        return 3 if is_trainable else 1 + min(len(needing), 2)


def _operations(operation: Any, args: Any, kwargs: Any, result: Any) -> int:
    """Of the forward pass."""
    if operation is _ATEN._scaled_dot_product_flash_attention_for_cpu:
        queries, keys, values = args[:3]
        return 2 * queries.shape[:-1].numel() * keys.shape[-2] * (keys.shape[-1] + values.shape[-1])
    if operation is _ATEN.mkldnn_rnn_layer:
        return 2 * args[0].shape[:2].numel() * (args[1].numel() + args[2].numel())
    return flop_registry[operation](*args, **kwargs, out_val=result) if operation in flop_registry else 0


def cycles_per_sample(network: Network, batch: Batch) -> float:
    """The multiplications and additions of the matrix products and convolutions in training on one sample.

    It changes the module's statistics.
    """
    network.set_mode(training=network.can_train_on(len(batch)), batch_size=len(batch))
    inputs = list(batch.tensors.values()) if isinstance(batch, Several) else [batch]
    with torch.enable_grad(), Recording(), _Counter(inputs) as counter:  # While it records, no layer is fused.
        network.call(batch)
    return counter.total / len(batch)
