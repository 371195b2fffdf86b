"""Regions at work, on the simulated bus or on a real network, and what is counted of them. Nothing here judges."""
