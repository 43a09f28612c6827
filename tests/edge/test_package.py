"""The wheel works outside the checkout, with its models."""

import json
import subprocess
import sys
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT, environment


def test_the_wheel_forecasts_with_its_own_model(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    zipfile.ZipFile(wheel).extractall(site)
    (entry_points,) = site.glob("*.dist-info/entry_points.txt")
    assert "fadewatch = edge.cli.main:main" in entry_points.read_text()
    (tmp_path / "cell.csv").write_text("cycle,capacity_ah\n1,2.0\n2,1.99\n3,1.98\n4,1.97\n")

    script = (
        "import sys, edge.cli.main, models.bundle\n"
        f"assert models.bundle.SHIPPED.is_relative_to({str(site)!r})\n"
        "sys.exit(edge.cli.main.main('forecast cell.csv --rated-ah 2 --json'.split()))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment(PYTHONPATH=str(site))
    )
    last = json.loads(output.splitlines()[-1])
    assert (last["model"], last["status"]) == ("generic", "ok")
