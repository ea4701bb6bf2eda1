"""Internal. What is decided beside the pipes: one module for each kind."""
