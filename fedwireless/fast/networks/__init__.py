"""The fast paths of neural models: the compiled kernel, and stacked clients."""
