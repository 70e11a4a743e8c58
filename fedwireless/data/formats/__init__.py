"""Readers of the file formats that data sets and traces come in."""
