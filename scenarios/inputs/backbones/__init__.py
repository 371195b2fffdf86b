"""Communication backbones from files, NetworkX and topohub, and the places of regions on them.

`graphs` finds and parses one. `attributes` reads what its nodes and links say of themselves. `backbone` joins those and
notes what it had to assume. `placing` gives each region its node.
"""
