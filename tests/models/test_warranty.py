import pytest

from models.errors import ModelError
from models.warranty import ServiceUse, WarrantyTerms, assess_warranty

TERMS = {"years": 10, "cycles": 6000, "throughput_kwh": 30_000, "retained_pct": 70}


def use(years=4.0, cycles_a_day=1.0, kwh_a_cycle=5.0):
    cycles = years * 365.25 * cycles_a_day
    return ServiceUse(
        days=years * 365.25,
        cycles=cycles,
        throughput_kwh=cycles * kwh_a_cycle,
        cycles_a_day=cycles_a_day,
        kwh_a_cycle=kwh_a_cycle,
    )


def standing(use, now=0.0, later=0.0, **terms):
    def chance_below(ah, days, cycles):
        return now if days == 0 else later

    return assess_warranty(WarrantyTerms(**TERMS | terms), 100.0, use, chance_below)


@pytest.mark.parametrize(
    ("used", "first", "days_left"),
    [
        (use(), "years", 6 * 365.25),
        (use(cycles_a_day=2, kwh_a_cycle=1), "cycles", (6000 - 2922) / 2),
        (use(kwh_a_cycle=15), "throughput_kwh", 2000 - 1461),
        (use(cycles_a_day=0), "years", 6 * 365.25),
    ],
)
def test_the_rate_of_use_says_which_limit_comes_first(used, first, days_left):
    found = standing(used)
    assert (found.first_limit, found.days_left) == (first, pytest.approx(days_left))


def test_the_forecast_is_asked_about_the_promise_at_the_first_limit():
    asked = []
    assess_warranty(WarrantyTerms(**TERMS), 200.0, use(), lambda *what: asked.append(what) or 0.0)
    assert asked == [(140.0, 0.0, 0.0), (140.0, 2191.5, 2191.5)]


@pytest.mark.parametrize(
    ("used", "now", "later", "verdict"),
    [
        (use(), 0.0, 0.1, "holds"),
        (use(), 0.0, 0.6, "at_risk"),
        (use(), 0.6, None, "at_risk"),
        (use(), 0.97, 1.0, "claim"),
        (use(years=10.1), 0.97, 1.0, "expired"),
        (use(cycles_a_day=5), None, None, "expired"),
        (use(), None, None, "unknown"),
        (use(), 0.0, None, "unknown"),
    ],
)
def test_verdicts(used, now, later, verdict):
    assert standing(used, now, later).verdict == verdict


def test_without_a_promised_capacity_only_the_limits_are_judged():
    assert standing(use(), retained_pct=None).verdict == "unknown"
    assert standing(use(years=11), retained_pct=None).verdict == "expired"


def test_a_record_with_no_clock_goes_by_cycles():
    undated = ServiceUse(
        days=None, cycles=1000, throughput_kwh=None, cycles_a_day=None, kwh_a_cycle=None
    )
    found = standing(undated, later=0.5)
    assert (found.first_limit, found.cycles_left, found.verdict) == ("cycles", 5000, "at_risk")


@pytest.mark.parametrize(
    "terms",
    [{"years": 0}, {"cycles": float("nan")}, {"retained_pct": 101}, {"retained_pct": 0.7}],
)
def test_a_term_that_cannot_be_right_is_named(terms):
    with pytest.raises(ModelError, match=next(iter(terms))):
        WarrantyTerms(**terms).checked()
