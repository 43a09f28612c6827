"""The whole path on one machine, with a virtual battery or a log.

Each `Act` (acts.py) is one battery. stage.py plays it through a pty to a real daemon, which
publishes to a broker of the demo's own (broker.py), and prints what a subscriber receives.
"""
