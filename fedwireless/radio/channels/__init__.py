"""The choices of ``channel=``, and the fading, path loss and channel estimation that they share."""
