"""Whether a SocketCAN link is listen-only: a setting of the link, which only root can change."""

import json
import os
import shutil
import subprocess


def listen_only_command(interface: str) -> str:
    return (
        f"sudo ip link set {interface} down && "
        f"sudo ip link set {interface} up type can bitrate 500000 listen-only on "
        "(250000 for NMEA 2000)"
    )


def link_mode_warning(interface: str) -> str | None:
    """What to tell the owner, unless the link is known to be listen-only or is virtual."""
    cure = listen_only_command(interface)
    program = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin") or "ip"
    try:
        command = [program, "-details", "-json", "link", "show", "dev", interface]
        shown = subprocess.run(command, capture_output=True, check=True, timeout=10).stdout
        link = json.loads(shown)[0].get("linkinfo", {})
    except (OSError, subprocess.SubprocessError, ValueError, IndexError):
        return f"cannot tell whether {interface} is listen-only. To make it so: {cure}"
    modes = link.get("info_data", {}).get("ctrlmode", ())
    if link.get("info_kind") == "vcan" or "LISTEN-ONLY" in modes:
        return None
    return (
        f"{interface} is not listen-only, so it acknowledges frames and can disturb the bus: {cure}"
    )
