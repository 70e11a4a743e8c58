"""What the plain code shares with the compiled kernels of ``fedwireless.fast``, so that both give the same numbers."""
