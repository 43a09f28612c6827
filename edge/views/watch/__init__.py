"""The live view of every battery on a broker.

`Feed` subscribes, and keeps a `Board` up to date: one row a battery, from its latest messages.
`fields` turns a row into text, which `screen` fits into a table on a terminal.
"""
