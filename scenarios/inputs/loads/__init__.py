"""A series' table of loads over time, as operators publish it and spreadsheets save it.

`reading` gives the table a row for each interval and a column for each place. `times` tells times from values and
finds the step. `columns` says what each other column scales and reads its values, and `placing` finds that in the case.

Where a file could mean two things, it is refused with the choices. A key is printed only if it is the one that fits.
Whatever is not used is named.
"""
