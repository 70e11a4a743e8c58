"""The key ``augment``, which changes each training batch at random."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.learning.neural.inputs import Batch, MultiInput
from fedwireless.learning.neural.repeatable import seeded

_PADDING = 4


class Augmenter:
    """Augments training batches. Where each pixel has a target, the targets move with their images.

    Args:
        augment: ``crop_flip``, or the user's function.
        fill: The class that ``crop_flip`` gives to a pixel of the padding.
    """

    def __init__(self, augment: str | Callable[..., Any], fill: int) -> None:
        self._augment = augment
        self._fill = fill

    def __call__(self, x: Batch, y: torch.Tensor, seed: int) -> tuple[Batch, torch.Tensor]:
        """Return the augmented inputs and targets of one batch. All random draws follow from ``seed``."""
        has_pixel_targets = _has_pixel_targets(x, y)
        if isinstance(self._augment, str):
            return self._crop_flip(x, y, has_pixel_targets, seed)
        with seeded(seed, x.device):
            try:
                if has_pixel_targets:
                    augmented, y = self._augment(x, _marked_as_mask(y))
                else:
                    augmented = self._augment(x.as_given if isinstance(x, MultiInput) else x)
            except (RuntimeError, ValueError, TypeError) as error:
                takes = "the inputs and the targets, and return both" if has_pixel_targets else "a batch of inputs"
                raise PluginError(f"augment must take {takes}, but it failed: {error}") from error
        if isinstance(x, MultiInput):
            if isinstance(augmented, tuple):
                augmented = zip(x.tensors, augmented, strict=True)
            return MultiInput(dict(augmented)), y
        if not (isinstance(augmented, torch.Tensor) and len(augmented) == len(y) == len(x)):
            raise PluginError(f"augment must return a tensor with a row for each of the {len(x)} samples of a batch.")
        return augmented.as_subclass(torch.Tensor), y.as_subclass(torch.Tensor)

    def _crop_flip(self, x: Batch, y: torch.Tensor, has_pixel_targets: bool, seed: int) -> tuple[Batch, torch.Tensor]:
        """Pad each image with zeros, crop it at random to its size, and mirror it with probability 1/2."""
        if not (isinstance(x, torch.Tensor) and x.ndim == 4):
            raise ConfigError("augment=crop_flip needs samples that are one image each. Remove it, or give a function.")
        num_offsets = 2 * _PADDING + 1
        choices = np.random.default_rng(seed).integers((num_offsets, num_offsets, 2), size=(len(x), 3))
        x = _cropped_and_flipped(x, choices, fill=0)
        if has_pixel_targets:
            y = _cropped_and_flipped(y, choices, fill=0 if y.is_floating_point() else self._fill)
        return x, y


def _has_pixel_targets(x: Batch, y: torch.Tensor) -> bool:
    """Whether ``x`` holds images, and ``y`` a target for each of their pixels."""
    if not (isinstance(x, torch.Tensor) and x.ndim == 4):
        return False
    return y.ndim > 2 and y.shape[-2:] == x.shape[-2:]


def _cropped_and_flipped(images: torch.Tensor, choices: np.ndarray, fill: int) -> torch.Tensor:
    """Pad, crop and mirror each image by its row of ``choices``: the crop's top, its left, and whether to mirror."""
    height, width = images.shape[-2:]
    padded = functional.pad(images, [_PADDING] * 4, value=fill)
    crops = []
    for image, (top, left, is_mirrored) in zip(padded, choices, strict=True):
        crop = image[..., top : top + height, left : left + width]
        crops.append(crop.flip(-1) if is_mirrored else crop)
    return torch.stack(crops)


def _marked_as_mask(targets: torch.Tensor) -> torch.Tensor:
    """Mark the targets as a mask if torchvision is loaded. Its transforms would leave an unmarked tensor as it is."""
    tv_tensors = sys.modules.get("torchvision.tv_tensors")
    return tv_tensors.Mask(targets) if tv_tensors else targets
