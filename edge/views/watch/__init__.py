"""The live view of every battery on a broker."""
