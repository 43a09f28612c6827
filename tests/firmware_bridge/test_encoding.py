import pytest

from firmware_bridge.encoding import WITH_CHINESE, encoding_of


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ["Größe", "Hyvää", "€", "±2°C", "ÄÖÜ", "Temp (°C);I/µA"])
def test_short_names_are_not_taken_for_another_encoding(text, encoding):
    data = f"{text}\n1,2\n".encode(encoding)
    assert data.decode(encoding_of(data)) == f"{text}\n1,2\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Temp (°C);I/µA", "cp1252"),
        ("电压(V),温度(℃)", "gb18030"),
        ("Hyvää", "utf-8"),
        ("Größe", "cp1252"),
        ("Estação", "cp1252"),
        ("Ações", "utf-8"),
    ],
)
def test_chinese_is_told_from_western_headers(text, encoding):
    data = text.encode(encoding)
    assert data.decode(encoding_of(data, WITH_CHINESE)) == text
