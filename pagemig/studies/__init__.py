"""The paper's experiments, the mismatch study and the benchmark."""
