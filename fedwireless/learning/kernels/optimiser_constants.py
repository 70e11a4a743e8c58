"""The constants of the clients' Adam and of gradient clipping, which are torch's defaults.

They are in this folder because compiled kernels contain their values, and are compiled again when a file here changes.
"""

ADAM_DECAYS = (0.9, 0.999)
"""β₁ and β₂, the decay rates of Adam's first and second moments."""

ADAM_FLOOR = 1e-8
"""ε, which Adam adds to the root of the second moment before it divides by it."""

CLIP_FLOOR = 1e-6
"""What clipping adds to the gradient's norm before it divides by it."""
