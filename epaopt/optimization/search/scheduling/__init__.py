"""Internal. Operators for what is decided hour by hour: timetables, levels and valve settings."""
