"""The SQLite store: saved state, every message, and the outbox."""
