"""`fadewatch run`: threads that carry samples from ports to monitors, and messages out."""
