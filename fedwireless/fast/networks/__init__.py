"""The fast paths of neural models: a compiled kernel, stacked clients, and clients on threads.

Start with ``trainer.py``, which chooses among them. On its way to the kernel, a module is read as layers by
``graph.py``, turned into blocks by ``translation.py``, and run by ``compiled.py``.
"""
