"""Internal. Optimisation models, and the one place that talks to HiGHS, CBC and GLPK."""
