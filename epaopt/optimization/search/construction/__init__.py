"""Keeps the search among designs that can be built: to the rules on sizes, and with every customer joined."""
