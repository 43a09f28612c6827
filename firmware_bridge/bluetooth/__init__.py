"""The Bluetooth source, through the drivers of aiobmsble.

A BMS takes one connection at a time, so each poll connects, reads and lets go, and the owner's
app works in between. reading.py makes one poll, and is the only file that loads the library;
`BluetoothSource` paces the polls.
"""
