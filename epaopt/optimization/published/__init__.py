"""Internal. The methods of the papers, and the classic baselines."""
