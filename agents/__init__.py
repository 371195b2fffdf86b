"""Regions: their state machine, methods, local solvers, hosts and the listening coordinator."""
