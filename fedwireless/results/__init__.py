"""What a run leaves behind: its result and files, the printed reports, comparisons of runs, and figures."""
