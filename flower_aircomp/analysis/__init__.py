"""Error rates with no learning: sweeps, the paper's figure, and the planner."""
