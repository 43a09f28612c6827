"""The papers' other seven methods, which are kept to compare with. None is the default.

| Method | Model | Estimator |
|---|---|---|
| `pf` | The double exponential | `kccpf` without Kendall's reweighting |
| `spf` | The double exponential | Maximum likelihood, through a smooth particle filter |
| `ukf`, `ukf-bp` | The double exponential | Unscented Kalman filter; with predicted residuals |
| `ar`, `pf-ar` | Autoregression | Least squares; then a particle filter that tracks its forecast |
| `rvm` | Linear splines | Sparse Bayesian regression |

All but `pf` are a `HistoryMethod`: they keep only the history, and fit it afresh for each forecast.
`fade_start` gives the filters their starting law and noises, from `kccpf`'s prior.
Each method's module has a function `..._crossing` that runs the method on a series, and one struct
of tuned values. To try others, pass that function a struct, or set a forecaster's `parameters`.
"""
