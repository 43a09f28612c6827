"""From a source's samples to a committed checkpoint.

A source's thread puts samples in its battery's `Inbox`. `BatterySession` passes them through the
`Timeline`, which gives each its time and drops repeats, and then to the attached pack's `Monitor`.
It commits the monitor's state, the timeline's position and the new messages in one transaction, so
a restart resumes exactly at a checkpoint. `PackRegistry` finds the history of a pack that returns
or moves, and `Presence` judges whether the BMS still answers.
"""
