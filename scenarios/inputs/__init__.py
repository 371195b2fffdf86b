"""The readers of the tables, traces and graphs that a scenario names."""
