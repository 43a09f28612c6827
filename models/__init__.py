"""The mathematics: arrays in, numbers out. Internal: it knows nothing of ports or clocks."""
