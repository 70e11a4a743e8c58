"""Run folders, summaries and figures."""
