"""The training command. This is the only package that knows Hydra."""
