"""``augment=``: new inputs for each training batch."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.learning.neural.calling import Batch, Several
from fedwireless.learning.neural.randomness import seeded

_PADDING = 4


class Augmenter:
    """Targets for each pixel move with their images.

    Args:
        augment: ``crop_flip``, or the user's function.
        fill: What such a target is in the padding.
    """

    def __init__(self, augment: str | Callable[..., Any], fill: int) -> None:
        self._augment, self._fill = augment, fill

    def __call__(self, x: Batch, y: torch.Tensor, seed: int) -> tuple[Batch, torch.Tensor]:
        has_pixel_targets = isinstance(x, torch.Tensor) and x.ndim == 4 and y.ndim > 2 and y.shape[-2:] == x.shape[-2:]
        if isinstance(self._augment, str):
            return self._crop_flip(x, y, has_pixel_targets, seed)
        with seeded(seed, x.device):
            try:
                if has_pixel_targets:
                    new, y = self._augment(x, _marked(y))
                else:
                    new = self._augment(x.as_given if isinstance(x, Several) else x)
            except (RuntimeError, ValueError, TypeError) as error:
                takes = "the inputs and the targets, and return both" if has_pixel_targets else "a batch of inputs"
                raise PluginError(f"augment must take {takes}, but it failed: {error}") from error
        if isinstance(x, Several):
            return Several(dict(zip(x.tensors, new, strict=True)) if isinstance(new, tuple) else dict(new)), y
        if not (isinstance(new, torch.Tensor) and len(new) == len(y) == len(x)):
            raise PluginError(f"augment must return a tensor with a row for each of the {len(x)} samples of a batch.")
        return new.as_subclass(torch.Tensor), y.as_subclass(torch.Tensor)

    def _crop_flip(self, x: Batch, y: torch.Tensor, moves_targets: bool, seed: int) -> tuple[Batch, torch.Tensor]:
        """Each image is padded with zeros, cropped at random to its size, and mirrored with chance 1/2."""
        if not (isinstance(x, torch.Tensor) and x.ndim == 4):
            raise ConfigError("augment=crop_flip needs samples that are one image each. Remove it, or give a function.")
        draws = np.random.default_rng(seed).integers((2 * _PADDING + 1, 2 * _PADDING + 1, 2), size=(len(x), 3))
        rows, columns = x.shape[-2:]

        def moved(images: torch.Tensor, fill: int) -> torch.Tensor:
            padded = functional.pad(images, [_PADDING] * 4, value=fill)
            crops = (
                own[..., top : top + rows, left : left + columns]
                for own, (top, left, _) in zip(padded, draws, strict=True)
            )
            return torch.stack(
                [crop.flip(-1) if flips else crop for crop, flips in zip(crops, draws[:, 2], strict=True)]
            )

        return moved(x, 0), moved(y, 0 if y.is_floating_point() else self._fill) if moves_targets else y


def _marked(targets: torch.Tensor) -> torch.Tensor:
    """torchvision's transforms leave a second tensor as it is, unless it is marked as a mask."""
    kinds = sys.modules.get("torchvision.tv_tensors")
    return kinds.Mask(targets) if kinds else targets
