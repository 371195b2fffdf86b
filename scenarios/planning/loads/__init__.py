"""Load factors over time, as spreadsheets save them."""
