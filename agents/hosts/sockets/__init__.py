"""Regions on a real network: they talk to each other over mutual TLS, and the driver only listens.

In the driver, `SocketHost` (host.py) takes the actors through these stages:

1. Each actor makes a key (certificates.py) and opens a listener. The driver hands round the certificates, and each
   actor connects to its regions' neighbours (joining.py).
2. The driver measures how far each node's clock is from its own, and names one moment for the start.
3. In each actor a thread runs a `SocketLoop` (loop.py). It reads frames (frames.py) from its `Connections`
   (connections.py), and gives them to the regions (endpoints.py). Each has the same `Node` as in a simulation.
4. What happens goes into a `Journal` (journal.py), from which the driver collects batches. No region waits for that.
5. At the interval's end each actor reports on its regions. In a series, the next interval begins at 2.

An operator who runs alone (scenarios/operators) has the same loop, with no actor and no driver.
"""
