"""Internal. The verdict on a design, the limits that nobody states, and why no design meets them."""
