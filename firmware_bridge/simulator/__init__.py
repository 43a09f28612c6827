"""Virtual batteries, and the devices that play them on a pty."""
