from pathlib import Path

import pytest

from edge.config.settings import parse_config
from edge.errors import UsageError

PACKS = "".join(
    f'[[battery]]\nname = "{name}"\nport = "/dev/{name}"\nchemistry = "lfp"\n'
    f"rated_ah = 100\ncells = {cells}\n"
    for name, cells in (("pack1", 16), ("pack2", 16), ("boat", 4))
)
BANK = '[[bank]]\nname = "shed"\nbatteries = ["pack1", "pack2"]\n'


def test_a_bank_has_topics_of_its_own():
    config = parse_config(PACKS + BANK, Path())
    assert config.names == ["pack1", "pack2", "boat", "shed"]
    assert list(config.packs_of(config.banks[0])) == ["pack1", "pack2"]


@pytest.mark.parametrize(
    ("bank", "words"),
    [
        (BANK.replace("pack2", "pak2"), "no battery is named 'pak2'.*pack2"),
        (BANK.replace("pack2", "pack1"), "already in the bank"),
        (BANK + BANK.replace("shed", "barn"), "already in the bank 'shed'"),
        (BANK.replace(', "pack2"', ""), "at least two"),
        (BANK.replace("pack2", "boat"), "same chemistry and cells"),
        (BANK.replace("shed", "boat"), "has that name"),
        (BANK.replace("shed", "a/#"), "cannot be used in a topic"),
        (BANK.replace('["pack1", "pack2"]', '"pack1"'), "bank 'shed': batteries"),
        (BANK.replace("batteries", "packs"), "unknown setting 'packs'"),
        (BANK.replace("[[bank]]", "[bank]"), "bank"),
    ],
)
def test_a_wrong_bank_is_refused_with_its_cause(bank, words):
    with pytest.raises(UsageError, match=words):
        parse_config(PACKS + bank, Path())
