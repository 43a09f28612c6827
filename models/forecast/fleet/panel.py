"""Asks the filter, the networks and the fleet's regression about one battery at one moment."""

from collections.abc import Mapping
from functools import cached_property, lru_cache

from models.battery import Battery
from models.bundle import Model
from models.errors import ModelError
from models.forecast.fleet.ensemble import Opinions
from models.forecast.fleet.factors import FactorFeatures
from models.forecast.fleet.fleet_regression import (
    REGRESSION,
    FleetEstimate,
    FleetRegression,
    examples_before,
)
from models.forecast.fleet.life_network import LifeNetwork, log_rul_ratio, network_question, rul_of
from models.forecast.fleet.model import MEASURED_NETWORK, PART, SIMULATED_NETWORK, FleetModel
from models.forecast.fleet.moment import BatteryMoment, FadeSummary
from models.forecast.fleet.particle_filter import FilterParameters, LawFilter
from models.forecast.fleet.prior import RegimePriors, hard_test_share, laboratory_share
from models.forecast.fleet.projection import LifeProjection, fixed_draws, future_of, project
from models.forecast.interface import Interval
from models.stats import Z_95


class OpenedModel:
    """A model made ready, once for all its batteries."""

    def __init__(self, model: Model) -> None:
        fleet = model.data(PART, FleetModel)
        if fleet is None:
            raise ModelError(f"model {model.name} holds nothing for kccpf-fleet: train it again")
        self.fleet, self._model = fleet, model
        self._regression = lru_cache(maxsize=8)(self._fit_regression)

    @cached_property
    def networks(self) -> tuple[LifeNetwork, LifeNetwork | None]:
        """The simulated one and the measured one."""

        def load(name: str) -> LifeNetwork:
            return LifeNetwork(self._model.network(PART, name), name)

        has_measured = MEASURED_NETWORK in self._model.parts[PART].networks
        return load(SIMULATED_NETWORK), load(MEASURED_NETWORK) if has_measured else None

    def ask_fleet(
        self, summary: FadeSummary, factors: Mapping[str, FactorFeatures], eol_level: float
    ) -> FleetEstimate | None:
        """By its health factors too, if it has enough of them and they are like the fleet's."""
        # Rounded, so that batteries of one fleet share a regression whatever their ratings.
        eol_level, known = round(eol_level, 4), self.fleet.factor_names
        names = tuple(name for name in known if name in factors)
        has_enough = names and len(names) >= REGRESSION.least_factor_share * len(known)
        if has_enough and (regression := self._regression(eol_level, names)):
            estimate = regression.estimate(summary, factors)
            if (estimate.factor_distance or 0.0) < REGRESSION.strange_factor_distance:
                return estimate
        regression = self._regression(eol_level, ())
        return regression.estimate(summary, {}) if regression else None

    def _fit_regression(self, eol_level: float, names: tuple[str, ...]) -> FleetRegression | None:
        examples = examples_before(self.fleet.fleet_cells, eol_level, names)
        return None if examples is None else FleetRegression(examples, eol_level, names)


open_model = lru_cache(maxsize=8)(OpenedModel)


class OpinionPanel:
    """Its only state is the filter's particles."""

    least_network_say = 0.01
    """Below this laboratory share the networks are not asked."""

    def __init__(
        self, battery: Battery, opened: OpenedModel, seed: int, parameters: FilterParameters
    ) -> None:
        self._battery, self._opened = battery, opened
        service = opened.fleet.service_prior(battery.chemistry)
        self.stress = service.stress
        self._priors = RegimePriors(service, opened.fleet.laboratory_prior, battery)
        self.filter = LawFilter(seed, parameters)
        self.draws = fixed_draws(seed, parameters.particles)

    def step(self, moment: BatteryMoment) -> None:
        self.filter.step(moment, self._priors.blend(moment), laboratory_share(moment))

    def ask(self, moment: BatteryMoment, eol_level: float) -> tuple[Opinions, LifeProjection]:
        """Of the moment of the last step. The ratios are of days, to `moment.age_days`."""
        share, summary, age = laboratory_share(moment), moment.summary, moment.age_days
        future = future_of(moment, share)
        projection = project(self.filter.cloud, self.draws, future, eol_level)
        simulated = measured = None
        measured_share = 0.0
        if summary is not None and share > self.least_network_say:
            first, second = self._opened.networks
            question = network_question(summary, self._battery, eol_level)
            simulated = _as_ratios(first.cycles_left(question), moment)
            measured = _as_ratios(second.cycles_left(question), moment) if second else None
            if self._battery.rated_cycles is None:
                seen_share = 1 - summary.first_age / summary.age
                measured_share = seen_share * hard_test_share(moment) / share
        opinions = Opinions(
            filter=Interval(*(log_rul_ratio(days, age) for days in projection.days)),
            simulated_network=simulated,
            measured_network=measured,
            fleet=summary and self._ask_fleet(summary, moment, eol_level),
            laboratory_share=share,
            measured_share=measured_share,
            slowing=summary.slowing if summary else 0.0,
            use_spread=Z_95 * future.use_sd,
            regenerating_share=moment.regenerating_share,
        )
        return opinions, projection

    def _ask_fleet(
        self, summary: FadeSummary, moment: BatteryMoment, eol_level: float
    ) -> FleetEstimate | None:
        estimate = self._opened.ask_fleet(summary, moment.factors, eol_level)
        if estimate is None:
            return None
        return estimate._replace(centre=_as_ratio(rul_of(estimate.centre, summary.age), moment))


def _as_ratio(cycles_left: float, moment: BatteryMoment) -> float:
    """From cycles after the last estimate to a ratio of days from the present."""
    days = (cycles_left - moment.unmeasured_cycles) / moment.use.year.cycles
    return log_rul_ratio(days, moment.age_days)


def _as_ratios(cycles_left: Interval, moment: BatteryMoment) -> Interval:
    return Interval(*(_as_ratio(cycles, moment) for cycles in cycles_left))
