"""What the system knows of its serial ports: who has one open, and its stable name."""

import os
from contextlib import suppress
from pathlib import Path

BY_ID = Path("/dev/serial/by-id")


def other_users(port: str) -> list[str]:
    """The processes that have the port open, as far as this user may see."""
    device, users = os.path.realpath(port), []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            opened = (str(descriptor.readlink()) for descriptor in (process / "fd").iterdir())
            if int(process.name) != os.getpid() and device in opened:
                name = (process / "comm").read_text(errors="replace").strip()
                users.append(f"{name} (process {process.name})")
    return users


def stable_name(port: str) -> str:
    """The adapter's by-id name if it has one: ttyUSB numbers change from boot to boot."""
    if "://" in port:
        return port
    if not Path(port).is_symlink():
        for link in sorted(BY_ID.glob("*")):
            if link.resolve() == Path(port).resolve():
                return str(link)
    return str(Path(port).absolute())
