"""Internal. Linear models of a simulated design: how its margins and its cost respond to moves."""
