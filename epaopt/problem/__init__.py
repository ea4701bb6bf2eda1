"""Internal. Frozen SI data: what is asked, and what comes back."""
