"""Federated learning over simulated multi-cell wireless networks.

Throughout the package, "the paper" is Yang, Liu, Quek and Poor, "Scheduling Policies for Federated Learning in Wireless
Networks", arXiv:1908.06287. Its Algorithm 1 is ``algorithm=fedavg``, and its Algorithm 2 is ``algorithm=cocoa_paper``.
A UE is a device, and an AP is the access point of its cell.

The names in ``__all__``, with :mod:`fedwireless.theory`, are the public API. The file ``__init__.pyi`` lists them. Each
is imported on first use, so a program that needs only the radio loads neither torch nor Numba.
"""

import lazy_loader as _lazy_loader

from fedwireless.core import moved as _moved

__version__ = "0.4.0"

_moved.install()

__getattr__, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__.remove("theory")  # __all__ holds only classes and functions.


def __dir__() -> list[str]:
    return [*__all__, "theory", "__version__"]
