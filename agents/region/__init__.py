"""A region: one part of the grid, which solves its own OPF and talks only to its neighbours.

A region is a state machine with no input or output of its own. An event goes into `Region.handle`, and a `Step` comes
out, which holds the messages to send, a timer to set, and telemetry. The region reads no clock and opens no socket.
Whoever runs it delivers the messages and keeps the time, so the same code runs in this process and in a Ray actor.

How a round goes
----------------

This is the way of a `Method`, such as `flow`, from an arriving message to the next send.

1. **A message arrives.** It waits in the region's `Mailbox` (waiting.py), which its `Node` (node.py) holds.
   The mailbox sees who sent the message and its exchange number, and never its content.
2. **The waiting ends.** The `WaitingPolicy` says when: once all neighbours have been heard, or some share of them, or
   a timeout has passed. The node takes the messages out, and makes one
   `MessagesReady` event of them (events.py).
3. **The region picks who handles the event** (region.py). A stop message ends the region. All others go to `Rounds`
   (rounds.py), which does the steps below.
4. **The bytes become rows** (wire.py). Each tie line has a row. Its first columns are the method's, and the rest are
   the voltage at the neighbour's end. A neighbour that was not heard keeps its last rows. A message that a filter has
   coded is decoded here (filtering.py).
5. **The method updates its prices and targets**, in `Method.receive`.
6. **The region checks an earlier solution** (tie_check.py). It puts its neighbours' voltages in place of its copies of
   them, and finds the mismatch that this leaves at its buses.
7. **It decides whether to stop.** `Termination` (termination.py) tells when every region has found one and the same
   solution within tolerance. `StallDetector` tells when the mismatch has stopped falling. The
   scenario's limit on rounds is the third way to end.
8. **It solves.** `Method.penalty` gives the terms to add to the region's cost. `RegionState` (state.py) solves the
   local OPF with them, and keeps the solution.
9. **It sends.** `Method.message` turns the solution into a row for each tie line. `Rounds` adds the region's own
   boundary voltages, passes the rows through the scenario's filters, and puts one message for each neighbour into the
   `Step`.

The caller lets the solve's simulated time pass, puts the messages on the network, and goes back to 1.

The first round starts at 8, on a `Start` event. A method with several exchanges in a round sends again after 5, and
reaches 8 only after the last of them.

The other ways
--------------

An `Agent`, such as `tree`, has no rounds. It gets each message as an `AgentMessage` event and its timer as
`TimerExpired`, and decides for itself when to solve, check and send. It does so through its `Site`, on the same
`RegionState`.

A region that has stopped does nothing but forward the stop message to its neighbours. An error in a method or an agent
stops its region in good order, with the cause in the `Step`.
"""
