"""Runs the product as a user does."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FADEWATCH = (sys.executable, "-m", "edge")


def shared_folder():
    return (ROOT / os.environ.get("FADEWATCH_SHARED", "../shared")).resolve()


def environment(**extra):
    return {**os.environ, "PYTHONPATH": str(ROOT), **extra}


def heed_ctrl_c():
    """As `preexec_fn`: a shell's background job, and so its children, ignore SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def fadewatch(*args, status=0, **options):
    """Run a command to its end, and check its exit status."""
    options = {"env": environment(), "timeout": 600, **options}
    result = subprocess.run(
        [*FADEWATCH, *map(str, args)], capture_output=True, text=True, check=False, **options
    )
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def refusal(*args):
    """The one line with which a command refuses bad input."""
    lines = fadewatch(*args, status=2).stderr.splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def messages(*args):
    """What a command prints with --json."""
    return [json.loads(line) for line in fadewatch(*args, "--json").stdout.splitlines()]
