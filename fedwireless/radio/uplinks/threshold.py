"""The uplink of Yang, Liu, Quek and Poor, Section II-A."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Delivery, ThresholdUplink, Transmission, fast_path, power_ratio, saves


@saves()
@dataclass
class Threshold(ThresholdUplink):
    """A UE sends at the rate that theta allows, and is decoded if its SINR exceeds the threshold."""

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        signal, unwanted, cell = transmission.signal, transmission.interference, self.cell
        if signal.shape[-1] > cell.num_subchannels and cell.sharers_interfere:
            unwanted = unwanted + _power_of_sharers(np.atleast_2d(signal), cell.num_subchannels).reshape(signal.shape)
        sinr = power_ratio(signal, unwanted)
        return self.decode(sinr, transmission.bits)


def _power_of_sharers(wanted: np.ndarray, subchannels: int) -> np.ndarray:
    """For each slot, the power of the other slots on its subchannel."""
    rounds, slots = wanted.shape
    layers = np.pad(wanted, ((0, 0), (0, -slots % subchannels))).reshape(rounds, -1, subchannels)
    return (layers.sum(axis=1, keepdims=True) - layers).reshape(rounds, -1)[:, :slots]
