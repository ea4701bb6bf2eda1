"""The search under a budget. Its limits are the floors, and what it minimises is what stays unmet."""
