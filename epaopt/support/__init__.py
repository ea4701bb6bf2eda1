"""Internal. Errors, safe writing, worker processes and shared wording."""
