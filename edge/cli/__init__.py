"""The fadewatch command.

`main` picks a subcommand, and imports only that one: a module or a package of the same name.
`flags/` holds the flags that several commands share, and `terminal` their warnings and progress.
"""
