"""`fadewatch run`: the threads that carry samples from sources to monitors, and messages out.

    source's thread -> Inbox -> BatteryTask -> BatterySession -> Store -> Publisher -> broker
                                                    |
                                             worker process

`Supervisor` starts a thread for each source, one for each battery and one for the publisher, and
feeds systemd's watchdog while all make progress. Batteries reach the publisher through the store,
so nothing is published that a power cut could undo, and no thread waits for the broker.
A `BankSession` is fed by its packs' threads, and stepped by the supervisor.
"""
