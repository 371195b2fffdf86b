"""Operators who run alone: each has its own case, and all have one public file.

    splitting.py ──► an operator's folder ──► operating.py ──► its results ──► merging.py ──► an ordinary result

`interconnection.py` reads the public file, and `own_files.py` an operator's folder. `own_grid.py` poses its case, and
cuts from it the `Part` that a driver would have given. `operation.py` then takes the region through its intervals, in
the loop that actors have, on the connections that `neighbours.py` keeps up. All that happens goes into a record
(`record.py`). The operator's own tables come from that (`own_results.py`), and so does the merged run (`replay.py`).
"""
