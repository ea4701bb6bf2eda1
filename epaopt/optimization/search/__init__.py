"""Internal. The search behind the method `auto`."""
