"""What a robot needs on top of the paper's filter: IMM, hypotheses, gating and smoothing."""
