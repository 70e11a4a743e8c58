"""The choices of ``data=``.

``base.py`` has the contract, ``Source``. The built-in sources are in ``mnist.py`` and ``file.py``. Arrays and torch
Datasets become the source in ``in_memory.py``, and ``choice.py`` tells these cases apart.
"""
