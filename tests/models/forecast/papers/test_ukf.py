import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

from models.forecast.papers import ukf_bp
from models.forecast.papers.fade_start import FadeStart, fade_curves
from models.forecast.papers.history import CapacitySeries
from models.forecast.papers.ukf import UKF, run_ukf, ukf_crossing

LAW = np.array([1.0, -0.001, -0.01, 0.02])
SD = np.array([0.01, 3e-4, 0.003, 0.003])
START = FadeStart(LAW, SD, SD / 20, 0.003)


def test_matches_filterpy_at_uneven_cycles():
    rng = np.random.default_rng(0)
    cycles = np.cumsum(rng.uniform(0.2, 3.0, 60))
    soh = fade_curves(LAW + SD, cycles) + rng.normal(0, START.measurement_sd, 60)

    reference = UnscentedKalmanFilter(
        dim_x=4,
        dim_z=1,
        dt=1.0,
        fx=lambda x, dt: x,
        hx=lambda x, k: np.array([x[0] * np.exp(x[1] * k) + x[2] * np.exp(x[3] * k)]),
        points=JulierSigmaPoints(4, kappa=UKF.sigma_lambda),
    )
    reference.x, reference.P, reference.R = LAW.copy(), np.diag(SD**2), START.measurement_sd**2
    residuals = []
    for cycle, elapsed, value in zip(cycles, np.diff(cycles, prepend=cycles[0]), soh, strict=True):
        reference.Q = np.diag(START.process_sd**2 * elapsed)
        reference.predict()
        reference.update(value, k=cycle)
        residuals.append(reference.y[0])

    estimate = run_ukf(CapacitySeries(cycles, soh), START)
    assert estimate.state == pytest.approx(reference.x, rel=1e-7)
    assert estimate.covariance == pytest.approx(reference.P, rel=1e-6, abs=1e-18)
    assert estimate.innovations == pytest.approx(residuals, abs=1e-9)


def test_back_propagation_steps_down_the_numerical_gradient():
    rng = np.random.default_rng(0)
    network = rng.uniform(-1, 1, (ukf_bp.UKF_BP.hidden_units + 1, ukf_bp.UKF_BP.lags + 2))
    example = rng.standard_normal((1, ukf_bp.UKF_BP.lags + 1))
    gradient = np.zeros_like(network)
    for place in np.ndindex(network.shape):
        nudge = np.zeros_like(network)
        nudge[place] = 1e-6
        up, down = (ukf_bp.back_propagate(network + s * nudge, example, 0.0) for s in (1, -1))
        gradient[place] = (up - down) / 2e-6
    stepped = network.copy()
    ukf_bp.back_propagate(stepped, example, 0.01)
    assert stepped - network == pytest.approx(-0.01 * gradient, abs=1e-8)


def test_network_carries_a_pattern_of_residuals_on():
    wave = 0.01 * np.sin(np.arange(130) * 0.9)
    ahead = ukf_bp.predict_residuals(wave[:120], 6, np.random.default_rng(0))
    assert np.corrcoef(ahead, wave[120:126])[0, 1] > 0.7


def test_predicted_residuals_correct_a_filter_that_lags_a_knee():
    cycles = np.arange(1.0, 400.0)
    soh = 1 - 2e-4 * cycles - 6e-6 * cycles**2
    life = cycles[np.argmax(soh < 0.8)]
    seen = CapacitySeries(cycles[:100], soh[:100])
    straight = np.array([1.0, -5e-4, 0.0, 0.0])
    start = FadeStart(straight, SD * [1, 1, 0.01, 0.01], SD * [0.01, 0.02, 0, 0], 0.003)
    plain, corrected = (
        method(seen, start, 0.8, np.random.default_rng(0)).end
        for method in (ukf_crossing, ukf_bp.ukf_bp_crossing)
    )
    assert abs(corrected - life) < abs(plain - life) / 2
