"""Internal. Many optimisations of one network: sweeps, comparisons, trade-offs and alternatives."""
