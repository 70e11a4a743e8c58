"""The uplink of Yang, Liu, Quek and Poor, Section II-A."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Delivery, ThresholdUplink, Transmission, fast_path, power_ratio, saves


@saves()
@dataclass
class Threshold(ThresholdUplink):
    """A UE sends at the rate that theta allows, and is decoded if its SINR exceeds the threshold.

    The SINR is the UE's received power over the interference plus noise on its subchannel. If several UEs of the cell
    share a subchannel, as under ``policy=ns``, they interfere too. An upload of b bits takes
    b / ((W/N)·log₂(1 + threshold)) seconds.
    """

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        """Decode each upload by its SINR.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        cell = self.cell
        signal = transmission.signal
        interference = transmission.interference
        if signal.shape[-1] > cell.num_subchannels and cell.sharers_interfere:
            from_sharers = _power_of_sharers(np.atleast_2d(signal), cell.num_subchannels)
            interference = interference + from_sharers.reshape(signal.shape)
        sinr = power_ratio(signal, interference)
        return self.decode(sinr, transmission.bits)


def _power_of_sharers(signal: np.ndarray, num_subchannels: int) -> np.ndarray:
    """For each upload, the summed power of the cell's other uploads on its subchannel. Shapes are (rounds, uploads)."""
    rounds, num_uploads = signal.shape
    # Upload j is on subchannel j mod N. So zeros that fill the last layer give the shape (rounds, layers, N).
    num_empty = -num_uploads % num_subchannels
    layers = np.pad(signal, ((0, 0), (0, num_empty))).reshape(rounds, -1, num_subchannels)
    from_others = layers.sum(axis=1, keepdims=True) - layers
    return from_others.reshape(rounds, -1)[:, :num_uploads]
