"""Ways to watch a run and to show its results."""
