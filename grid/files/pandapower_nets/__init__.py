"""pandapower networks. Needs the `pandapower` extra.

Only the electrical model comes from pandapower's converter. It puts costs on the wrong units, drops islands and nets
fixed generation into the load, so units, loads and costs are built from the network's own tables.
"""
