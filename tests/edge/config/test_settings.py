import pytest

from edge.config.settings import MAX_BATTERIES, load_config
from edge.config.toml_file import MAX_FILE_BYTES
from edge.errors import UsageError
from tests.support import ROOT, refusal

BATTERY = '[[battery]]\nname = "house"\nport = "/dev/ttyX"\nchemistry = "lfp"\nrated_ah = 100\n'


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        path = tmp_path / "fadewatch.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(path)

    return load_text


def test_defaults(load):
    config = load(BATTERY)
    (house,) = config.batteries
    assert (config.mqtt.host, config.mqtt.port, config.mqtt.discovery) == ("localhost", 1883, True)
    assert (house.protocol, house.model) == ("auto", "generic")
    assert house.monitor_settings().battery.eol_ah == 80


def test_a_serial_number_needs_no_quotes(load):
    assert load(BATTERY + "pack_id = 1234").batteries[0].pack_id == "1234"


def test_relative_paths_start_at_the_settings_file(load, tmp_path):
    config = load(f'state_dir = "state"\n{BATTERY.replace("/dev/", "")}model = "mine"')
    assert config.state_dir == tmp_path / "state"
    assert config.batteries[0].port == str(tmp_path / "ttyX")
    assert config.batteries[0].model == str(tmp_path / "mine")


def test_a_certificate_turns_tls_on(load):
    mqtt = load(f'[mqtt]\nca_file = "/ca.pem"\n{BATTERY}').mqtt
    assert (mqtt.tls, mqtt.port) == (True, 8883)


def test_a_bare_file_name_may_be_a_systemd_credential(load, tmp_path, monkeypatch):
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials" / "secret").write_text("x")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    mqtt = load(f'[mqtt]\nusername = "u"\npassword_file = "secret"\n{BATTERY}').mqtt
    assert mqtt.password_file == str(tmp_path / "credentials" / "secret")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(load, encoding):
    text = BATTERY.replace("house", "Gartenhäuschen").replace("\n", "\r\n")
    assert load(text.encode(encoding)).batteries[0].name == "Gartenhäuschen"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BATTERY + "rated_cycle = 1", "did you mean 'rated_cycles'"),
        (BATTERY + "Cells = 4", "did you mean 'cells'"),
        ('gatway = "x"\n' + BATTERY, "did you mean 'gateway'"),
        ('[mqtt]\nhots = "x"\n' + BATTERY, "did you mean 'host'"),
        (BATTERY.replace("[[battery]]", "[[batteries]]"), "did you mean 'battery'"),
        (BATTERY + 'state_dir = "x"', "it belongs at the top"),
        (BATTERY.replace("[[battery]]", "[battery]"), "double brackets"),
        (BATTERY + 'method = "kcpf"', "did you mean 'kccpf'"),
        (BATTERY + 'protocol = "lien"', "did you mean line"),
        (BATTERY.replace("rated_ah = 100", ""), "rated_ah is required"),
        (BATTERY.replace("100", '"100"'), "rated_ah must be a number, not text"),
        (BATTERY.replace("100", "nan"), "rated_ah must be a number above 0"),
        (BATTERY + "eol_ah = 120", "eol_ah must lie between"),
        (BATTERY + "cells = 4.5", "cells must be a whole number"),
        (BATTERY + "lost_after_s = nan", "lost_after_s must be"),
        (BATTERY + f"seed = {2**64}", "seed must be"),
        (BATTERY + BATTERY, "2 batteries have the name 'house'"),
        (BATTERY + BATTERY.replace("house", "shed"), "share /dev/ttyX"),
        ("[mqtt]\nport = 70000\n" + BATTERY, "port must be a whole number <= 65535"),
        ('[mqtt]\nhost = "pi:1883"\n' + BATTERY, "with no port"),
        ('[mqtt]\ntopic_prefix = "a/#"\n' + BATTERY, "topic_prefix must be a topic"),
        ('[mqtt]\ntls = false\nca_file = "ca"\n' + BATTERY, "tls is false"),
        ("", "no battery"),
        ("gateway = shed", "line 1.*gateway in straight quotes"),
        (BATTERY + "pack_id = “a”\n", "line 6.*straight quotes"),
        (BATTERY + "empty_v = 2,5", "decimal point"),
        (BATTERY + "eol_ah = 80 Ah", "no unit"),
        (BATTERY + "invert_current = True", "true or false"),
        (BATTERY + "capacity_ah = 100", "did you mean 'rated_ah'"),
        (BATTERY + 'model = "genric"', "did you mean 'generic'"),
        pytest.param("a = " + "9" * 5000, "not valid TOML", id="long number"),
        pytest.param("a = " + "[" * 5000, "not valid TOML", id="deep"),
        pytest.param(BATTERY * (MAX_BATTERIES + 1), "the limit is", id="many"),
        pytest.param("#" * (MAX_FILE_BYTES + 1), "too large", id="large"),
    ],
)
def test_a_fault_is_named(load, text, cause):
    with pytest.raises(UsageError, match=cause):
        load(text)


@pytest.mark.parametrize(
    "name", ["<script>", "=1+1", "a/b#", "a+b", "..", "../x", "$SYS", "a\\n", " a", "", "x" * 65]
)
def test_a_name_cannot_leave_its_topic_level_or_folder(load, name):
    for text in (BATTERY.replace("house", name), f'gateway = "{name}"\n{BATTERY}'):
        with pytest.raises(UsageError, match="cannot be used in a topic"):
            load(text)


@pytest.mark.parametrize("name", ["Bob's boat (aft)", "Zoe\u0308", "बैटरी", "48V-2.b"])
def test_everyday_names_are_taken(load, name):
    assert load(BATTERY.replace("house", name).replace("= ", "=\xa0")).batteries[0].name == name


def test_a_password_in_the_settings_is_refused_without_being_shown(load):
    with pytest.raises(UsageError, match="password_file") as refused:
        load(f'[mqtt]\npassword = "hunter2"\n{BATTERY}')
    assert "hunter2" not in str(refused.value)


def test_the_example_holds_with_every_setting_switched_on(load):
    example = (ROOT / "deploy" / "fadewatch.toml").read_text()
    assert load(example).batteries[0].name == "house"
    lines = [
        line[2:] if line[:2] == "# " and " = " in line else line for line in example.split("\n")
    ]
    assert load("\n".join(lines)).mqtt.tls


def test_run_refuses_bad_settings_in_one_line(tmp_path):
    path = tmp_path / "fadewatch.toml"
    assert "No such file" in refusal("run", "--config", path)
    path.write_text(f'state_dir = "state"\n{BATTERY}model = "./absent"')
    assert "absent" in refusal("run", "--config", path)
    path.write_text(f'[mqtt]\nusername = "u"\npassword_file = "absent"\n{BATTERY}')
    assert "password_file" in refusal("run", "--config", path)
    path.write_text(f'state_dir = "fadewatch.toml/state"\n{BATTERY}')
    assert "state_dir" in refusal("run", "--config", path)
