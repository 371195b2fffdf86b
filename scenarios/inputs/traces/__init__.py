"""Measured delays, from a CSV or the saved output of `ping`. A lost probe is an infinite delay."""
