"""The SQLite store: saved state, every message, and the outbox.

A *history* is one pack's record, from its first sample until a reset. `Store.commit` writes a
checkpoint's states, messages and outbox rows in one transaction. `Records` holds the queries, which
other commands reach through `reader.read_store` while the daemon runs.

Below these, `Database` goes on in memory while the disk refuses writes, and from a backup if the
file is damaged. `StateFolder` handles the files and the lock, and `schema` the tables and formats.
"""
