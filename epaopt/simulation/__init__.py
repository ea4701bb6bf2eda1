"""Internal. A design in; heads, flows and their sensitivities out."""
