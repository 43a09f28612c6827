"""The five papers' tables, rebuilt: as published, under their own set-ups, and blind."""
