"""The way from a scenario to its results. `runs` joins the rooms, each of which is a folder."""
