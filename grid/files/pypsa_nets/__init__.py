"""PyPSA networks. Needs the `pypsa` extra."""
