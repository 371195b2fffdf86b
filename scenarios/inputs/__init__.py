"""The readers of the tables, traces and graphs that a scenario names.

Each takes a source: a path, a bundled name, or an object that `sources` has wrapped. `tables` reads every table.
"""
