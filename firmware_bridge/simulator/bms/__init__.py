"""Simulated BMSs. They lay out their bytes without the decoders' tables, so as to test those."""
