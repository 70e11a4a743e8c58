"""Constants that both the plain code and the compiled kernels use.

Numba copies a constant into the compiled code. They are in this folder because any edit here makes it compile again.
"""

# Compiled code knows a loss by its number. NEAREST_CENTRE is that of k-means.
SMOOTH_HINGE, LOGISTIC, SQUARED, NEAREST_CENTRE = range(4)

# The UEs' optimiser has torch's defaults. The floors are added to a divisor, to keep it from being 0.
ADAM_DECAYS = (0.9, 0.999)
ADAM_FLOOR = 1e-8
CLIP_FLOOR = 1e-6

MOST_PASSES = 10_000
"""The limit on the passes of a dual ascent that runs until it is accurate enough."""

NEGLIGIBLE_GAIN = 1e-13
"""A gain of the dual subproblem, for each dual variable, that is too small to tell from rounding."""
