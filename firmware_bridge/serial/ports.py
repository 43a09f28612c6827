"""What the system knows of its serial ports: who may open one, who has, and its stable name."""

import grp
import os
import pwd
import stat
from contextlib import suppress
from pathlib import Path

BY_ID = Path("/dev/serial/by-id")
_PTY_MAJORS = range(136, 144)


def how_to_get_access(port: str) -> str:
    group = owning_group(port) or "dialout"
    if group == "root":
        return "it belongs to the group root: give it to the group dialout with a udev rule"
    return f"add this user to the group {group} (sudo usermod -aG {group} $USER), then log in again"


def owning_group(port: str) -> str | None:
    """Of a real port, dialout on most systems and plugdev on some."""
    try:
        status = Path(port).stat()
        return (
            grp.getgrgid(status.st_gid).gr_name
            if os.major(status.st_rdev) not in _PTY_MAJORS
            else None
        )
    except (OSError, KeyError):
        return None


def group_lacked_by(user: str, port: str) -> str | None:
    """The group that this user needs to open the port and is not in. None for an unknown user."""
    try:
        account, status = pwd.getpwnam(user), Path(port).stat()
    except (OSError, KeyError):
        return None
    is_open_to_all = status.st_mode & stat.S_IWOTH
    if is_open_to_all or status.st_uid == account.pw_uid:
        return None
    return None if status.st_gid in os.getgrouplist(user, account.pw_gid) else owning_group(port)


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
    if port.startswith("slcan:///"):
        return "slcan://" + stable_name(port.removeprefix("slcan://"))
    if "://" in port:
        return port
    if not Path(port).is_symlink():
        for link in sorted(BY_ID.glob("*")):
            if link.resolve() == Path(port).resolve():
                return str(link)
    return str(Path(port).absolute())
