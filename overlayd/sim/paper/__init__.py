"""The paper's experiments, its claims judged against them, and its figures redrawn."""
