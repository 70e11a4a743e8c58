"""The fast paths of linear models and k-means."""
