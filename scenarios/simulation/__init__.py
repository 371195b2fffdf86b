"""A `Plan` on SimPy, to an `Outcome`."""
