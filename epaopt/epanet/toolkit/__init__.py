"""Internal. The EPANET toolkit, through ctypes."""
