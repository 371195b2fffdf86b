"""Distributed AC optimal power flow over a simulated communication network.

`__init__.pyi` lists the public names. They load on first use, so that `tieline --help` and a Ray actor import only what
they need. The examples in their docstrings assume `import tieline`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
