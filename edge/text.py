"""Keeps text from settings, files and devices from acting as anything but text."""


def one_line(text: str) -> str:
    """Escape line breaks and control codes, for a terminal or a log."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def spreadsheet_cell(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    text = one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
