"""Counts the arithmetic of training a module, from which the simulated seconds and joules of a UE follow."""

from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.inputs import Batch, MultiInput
from fedwireless.learning.neural.recording import CallRecorder, tensors_in


def cycles_per_sample(network: FlatNetwork, batch: Batch) -> float:
    """Count the multiplications and additions in the matrix products and convolutions of training on one sample.

    It runs a forward pass on ``batch``, which changes the module's running statistics.
    """
    network.set_mode(training=network.can_train_on(len(batch)), batch_size=len(batch))
    inputs = list(batch.tensors.values()) if isinstance(batch, MultiInput) else [batch]
    # Under a CallRecorder torch does not fuse layers, such as a transformer's, into calls that cannot be counted.
    with torch.enable_grad(), CallRecorder(), _OperationCounter(inputs) as counter:
        network.call(batch)
    return counter.total / len(batch)


class _OperationCounter(TorchDispatchMode):
    """Adds up the operations of a forward pass, and of the backward pass that would follow, in ``total``.

    Torch's own ``FlopCounterMode`` would take seconds to import the compiler.
    """

    def __init__(self, inputs: list[torch.Tensor]) -> None:
        super().__init__()
        self.total = 0
        # These are the tensors computed from the inputs. Holding them keeps Python from using an id again.
        self._activations = {id(tensor): tensor for tensor in inputs}

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        result = function(*args, **kwargs)
        operands = list(tensors_in(args))
        forward_operations = _forward_operations(function.overloadpacket, args, kwargs, result)
        if forward_operations:
            self.total += forward_operations * self._num_products([tensor for tensor in operands if tensor.ndim > 1])
        if any(id(tensor) in self._activations for tensor in operands):
            self._activations |= {id(tensor): tensor for tensor in tensors_in(result)}
        return result

    def _num_products(self, factors: list[torch.Tensor]) -> int:
        """Count the products that training takes for one forward product of ``factors``.

        A trainable layer takes three. Any other takes the forward one, and one for each factor that needs a gradient.
        """
        need_gradient = [tensor for tensor in factors if tensor.requires_grad and torch.is_grad_enabled()]
        is_trainable = any(id(tensor) not in self._activations for tensor in need_gradient)
        return 3 if is_trainable else 1 + min(len(need_gradient), 2)


def _forward_operations(operator: Any, args: Any, kwargs: Any, result: Any) -> int:
    """Count the operations of one call. Torch's table lacks the attention and the recurrent layers of a CPU."""
    if operator is torch.ops.aten._scaled_dot_product_flash_attention_for_cpu:
        queries, keys, values = args[:3]
        return 2 * queries.shape[:-1].numel() * keys.shape[-2] * (keys.shape[-1] + values.shape[-1])
    if operator is torch.ops.aten.mkldnn_rnn_layer:
        sequences, input_weights, hidden_weights = args[:3]
        return 2 * sequences.shape[:2].numel() * (input_weights.numel() + hidden_weights.numel())
    if operator in flop_registry:
        return flop_registry[operator](*args, **kwargs, out_val=result)
    return 0
