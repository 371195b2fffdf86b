"""A scenario over many values and seeds: axes, the pool, statistics, and the bundled study files."""
