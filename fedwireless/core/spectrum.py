"""The spectrum rule, which the simulation and the theory share."""

import numpy as np
from numpy.typing import ArrayLike


def threshold(threshold_db: ArrayLike, share: ArrayLike = 1.0, payload: ArrayLike = 1.0) -> np.ndarray:
    """The linear SINR threshold (1 + θ)^(ρ·N/N_ref) − 1.

    Args:
        threshold_db: θ in dB, for a full-precision update on one of N_ref subchannels.
        share: N/N_ref. The noise on a subchannel is the reference noise divided by it.
        payload: ρ, the upload's size as a fraction of a full-precision update.
    """
    with np.errstate(over="ignore"):
        reference, exponent = 10 ** (np.asarray(threshold_db, float) / 10), np.multiply(share, payload)
        return np.where(exponent == 1, reference, np.expm1(exponent * np.log1p(reference)))
