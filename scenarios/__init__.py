"""Scenarios: their schema, the wiring of a run, sweeps and results."""
