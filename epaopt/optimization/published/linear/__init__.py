"""Internal. What the methods built on the sizing model share: `lp`, `lpg`, `ilp` and their baselines."""
