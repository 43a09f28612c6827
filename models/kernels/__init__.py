"""Compiled building blocks that the forecasters share. Each works from Python and in a kernel."""
