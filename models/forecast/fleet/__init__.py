"""The parts of kccpf-fleet: what it remembers, what it has been taught, and its filter."""
