"""Bytes and files in, samples out. Internal: it knows nothing of health or of MQTT."""
