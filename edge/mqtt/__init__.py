"""The gateway's link to its broker.

`Publisher` is the thread that keeps the connection. For each connection it makes a `Delivery`,
which sends the store's outbox in order at QoS 1 and deletes what the broker acknowledges: a message
arrives at least once, and keeps its id when repeated. Retained state (status, alarm flags, Home
Assistant's discovery) is sent again on every connection. Telemetry is sent once, or dropped.
`HistorySender` answers a collector's request for the stored history.
"""
