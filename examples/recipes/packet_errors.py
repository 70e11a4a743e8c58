"""Packet errors whose chance follows the SINR, in place of a hard threshold."""

import numpy as np

import fedwireless


class PacketErrors(fedwireless.Uplink):
    """An upload is ``packets`` packets. Each arrives with the chance exp(−threshold/SINR), and all must."""

    def __init__(self, packets: int = 1) -> None:
        self.packets = packets

    def deliver(self, transmission: fedwireless.Transmission) -> fedwireless.Delivery:
        sinr = transmission.sinr
        chance = np.exp(-self.packets * self.cell.threshold / sinr)
        decoded = self.rng.random(len(sinr)) < chance
        return fedwireless.Delivery(decoded, sinr, airtime=transmission.bits / self.cell.threshold_rate)


if __name__ == "__main__":
    long_uploads = {"_target_": PacketErrors, "name": "ten packets", "packets": 10}
    uplinks = ["threshold", {"_target_": PacketErrors, "name": "one packet"}, long_uploads]
    results = fedwireless.sweep({"uplink": uplinks, "theta": [-20, -10, 0, 10]}, rounds=50, trials=10)
    fedwireless.compare(results, metric="decoding_rate").draw_against("outputs/recipes/packet_errors", "theta")
