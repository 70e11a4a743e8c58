"""The choices of ``aggregation=``: who has a job in a round, and when the AP steps."""
