"""Least-cost pipe sizing for EPANET networks, checked by simulation."""
