"""The look of every figure that fedwireless draws. Use it to draw figures of your own that match.

This saves ``rounds.png`` and ``rounds.pdf``, with a line in the colour and marker of round robin:

>>> with figure("rounds", panels=1) as (axes,):  # doctest: +SKIP
...     axes.plot([0, 10], [20, 45], label="RR", **looks(["rr"])[0])
"""

from fedwireless.results.style import COLUMN_INCHES as COLUMN_INCHES
from fedwireless.results.style import PAGE_INCHES as PAGE_INCHES
from fedwireless.results.style import figure, label, looks
from fedwireless.results.style import literal as literal

__all__ = ["figure", "label", "looks"]
