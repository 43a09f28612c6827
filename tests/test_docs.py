"""The manual's links lead somewhere, its flags exist, and it names every setting and key."""

import re
from contextlib import suppress

import pytest

from edge.cli.main import COMMANDS, main
from edge.config.battery import BatteryConfig
from edge.config.mqtt import MqttConfig
from tests.schema import SCHEMA
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("models/bundles/*/*.md")]
COMMAND = re.compile(rf"\bfadewatch ({'|'.join(COMMANDS)})\b((?:\\\n|[^`|#&\n])*)")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert not [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme]


def test_every_setting_is_documented():
    page = (ROOT / "docs/settings.md").read_text()
    settings = BatteryConfig.__struct_fields__ + MqttConfig.__struct_fields__
    assert not [name for name in settings if not re.search(rf"[`.]{name}[`\]]", page)]


def test_every_message_key_is_documented():
    page = (ROOT / "docs/messages.md").read_text() + (ROOT / "docs/alarms.md").read_text()
    keys = {key for payload in SCHEMA["$defs"].values() for key in payload.get("properties", ())}
    assert len(keys) > 50
    assert not [key for key in keys if f"`{key}`" not in page]


def test_commands_use_flags_that_exist(capsys):
    used = {
        (command, flag)
        for page in PAGES
        for command, rest in COMMAND.findall(page.read_text())
        for flag in re.findall(r"(?<= )--[a-z-]+", rest)
    }
    assert len(used) > 20
    known = set()
    for command in COMMANDS:
        with suppress(SystemExit):
            main([command, "--help"])
        known |= {(command, flag) for flag in re.findall(r"--[a-z-]+", capsys.readouterr().out)}
    assert not used - known
