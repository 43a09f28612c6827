"""The settings file.

`settings.load_config` reads it (toml_file.py), converts each table to its struct (mqtt.py,
battery.py), and checks the tables against each other. Every fault is one `UsageError` line that
says what was probably meant (hints.py). template.py writes the file for `fadewatch init`.
"""
