"""The MQTT source: readings that something else already publishes.

A `Preset` (presets.py) is a table of the topics on which one publisher sends each value; the
user's `[battery.topics]` is one more. `TopicDecoder` finds the battery that a message is about,
reads its payload (payloads.py), and hands the values to that battery's `Joiner`, which makes
samples of them. None of these has a socket or a clock. `MqttSource` adds both.

Venus OS's keep-alive (venus.py) is the only thing that is ever published.
"""
