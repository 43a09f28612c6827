"""Wire protocols, one file each, with no I/O."""
