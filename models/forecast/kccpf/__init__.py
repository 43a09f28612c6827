"""`kccpf`: Gao et al.'s Kendall particle filter as published, on capacity against cycles.

Each particle is one fade law, a exp(bk) + c exp(dk). `fade_prior` draws the first particles from
the laws of the training cells. At each estimate `forecaster` works out the process and measurement
noise, and `kernels` moves, weighs and resamples the particles, favouring those whose recent outputs
rank as the measurements do. Running each law on to the threshold gives the RUL distribution.
"""
