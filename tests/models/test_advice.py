import pytest

from models.advice import advise
from models.conditions import OperatingConditions


class MadeUpOutlook:
    """Years gained: 0.25 a degree, 0.05 a point of charge state, and 3 for a quarter less depth."""

    def __init__(self, *conditions, low_share=0.5):
        self.conditions, self.low_share = OperatingConditions(*conditions), low_share

    def days_gained(self, temperature_change_c=0, soc_change_pct=0, depth_factor=1):
        years = -0.25 * temperature_change_c - 0.05 * soc_change_pct + 12 * (1 - depth_factor)
        return [365.25 * years * share for share in (self.low_share, 1, 2)]


def kinds(outlook, years_left=10):
    return [each.kind for each in advise(outlook, 365.25 * years_left)]


def test_the_largest_gain_comes_first_with_its_interval():
    advice = advise(MadeUpOutlook(30.0, 68.0, 56.0), 3650)
    assert [(each.kind, each.years_gained) for each in advice] == [
        ("shallower_cycles", 3.0),
        ("cooler", 2.0),
        ("less_time_full", 1.0),
    ]
    assert advice[1].message == (
        "Keep it 8 °C cooler than its average of 30 °C: about 2 more years (1 to 4)."
    )


def test_a_lower_charge_still_asks_for_a_full_one_now_and_then():
    (advice,) = advise(MadeUpOutlook(None, 95.0, 10.0), 3650)
    assert "Still charge it to full" in advice.message


@pytest.mark.parametrize("conditions", [(None, None, None), (16.0, 50.0, 30.0), (2.0, 45.0, 50.0)])
def test_nothing_is_said_without_the_input_or_room_for_the_change(conditions):
    assert not kinds(MadeUpOutlook(*conditions))


def test_nothing_is_said_of_a_gain_that_is_unsure_or_small():
    assert kinds(MadeUpOutlook(30.0)) == ["cooler"]
    assert not kinds(MadeUpOutlook(30.0, low_share=-0.1))
    assert not kinds(MadeUpOutlook(30.0), years_left=50)
