"""How the decoding threshold depends on a subchannel's width and an upload's size.

The simulation and the theory share this rule.
"""

import numpy as np
from numpy.typing import ArrayLike


def threshold(threshold_db: ArrayLike, share: ArrayLike = 1.0, payload: ArrayLike = 1.0) -> np.ndarray:
    """Return the linear SINR that an upload needs to be decoded: (1 + θ)^(ρ·N/N_ref) − 1.

    It follows from Shannon's rate: ρ times the bits, in the same time on N_ref/N times the bandwidth, need ρ·N/N_ref
    times the spectral efficiency. The arguments are broadcast against each other.

    Args:
        threshold_db: θ in dB, for a full-precision update on one of N_ref subchannels.
        share: N/N_ref, where the band is split into N subchannels. The noise on a subchannel is the reference noise
            divided by this ratio.
        payload: ρ, the upload's size as a fraction of a full-precision update.
    """
    with np.errstate(over="ignore"):
        reference = 10 ** (np.asarray(threshold_db, float) / 10)
        exponent = np.multiply(share, payload)
        return np.where(exponent == 1, reference, np.expm1(exponent * np.log1p(reference)))
