"""The constants of linear models that both the plain solver and the compiled kernels use.

They are in this folder because compiled kernels contain their values, and are compiled again when a file here changes.
"""

# Compiled code knows a loss by its number. SQUARED_HINGE is the SVM's squared hinge, and NEAREST_CENTRE is for k-means.
SQUARED_HINGE, LOGISTIC, SQUARED, NEAREST_CENTRE = range(4)

MOST_PASSES = 10_000
"""The limit on the passes of a dual ascent that runs until it is accurate enough."""

NEGLIGIBLE_GAIN = 1e-13
"""A gain of the dual subproblem, for each dual variable, that is too small to tell from rounding."""
