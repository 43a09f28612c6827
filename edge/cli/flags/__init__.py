"""Flags that several commands share.

As a rule, `add_..._flags(parser)` declares a group of them, and `..._from(args)` checks what was
given and makes it into settings.
"""
