"""One HTML file that says how each battery is, and when to replace it."""
