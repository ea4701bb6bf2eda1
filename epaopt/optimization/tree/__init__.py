"""Internal. What the methods for networks without loops share."""
