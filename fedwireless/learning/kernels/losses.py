"""The numbers of the losses that a neural model's dual head can have."""

from fedwireless.learning.kernels.constants import SMOOTH_HINGE, SQUARED

__all__ = ["SMOOTH_HINGE", "SQUARED"]
