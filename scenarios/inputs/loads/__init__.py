"""A series' table of loads over time, as operators publish it and spreadsheets save it.

`table` cuts the text into columns, and `long_tables` gives each place its own. `time_columns` tells times from values
and finds the step, with `spellings` and `steps`. `rows` sorts the rows, and drops those that stand for no interval.
`values` reads the numbers, and `targets` says what each column scales. `reading` joins them.

Where a file could mean two things, it is refused with the choices. A key is printed only if it is the one that fits.
Whatever is not used is named.
"""
