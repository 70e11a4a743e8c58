"""Readers of radio logs and other traces of SINR, and of the tables that say when UEs are available.

A trace is either a log, with a row for each report of one UE, or a table with a column for each UE. ``trace.py`` turns
both into one array of rounds × UEs, and is the place to start reading.

Many functions take a list ``assumptions``, and append a phrase to it for each thing that they infer from the file. The
user sees these phrases in the trace's description, after "It takes". Each ends with the keys that change it, in
brackets.
"""
