"""Internal. Head-loss laws, the in-memory EPANET engine, sensitivities and validation."""
