"""Buses to regions, and what each region is given."""
