"""Checked keys to a `Plan`: the case, the central optimum, the partition, links and traces."""
