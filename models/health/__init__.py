"""The sample path: constant work and memory a sample, without numpy."""
