"""The paper's figures, the scheduling study and the benchmarks. Run them from the root of a checkout."""
