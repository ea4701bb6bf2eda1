"""Internal. EPANET: its C library, and its input files."""
