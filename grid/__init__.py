"""Case files, the AC model, power flow, optimal power flow and the check of a solution."""
