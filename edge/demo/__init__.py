"""The whole path on one machine, with a virtual battery or a log."""
