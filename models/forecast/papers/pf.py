"""`pf`: the plain particle filter on the double exponential, Gao et al.'s baseline (2020).

It is `kccpf` less the reweighting of equations 12 to 15, so the two differ in nothing else:

- each particle's law takes a random step (equation 22);
- its weight is multiplied by the measurement's likelihood (equations 9, 10 and 23);
- below an effective size of 2N/3 (equation 11) the cloud is resampled, to equal weights;
- each particle's law is run on to the threshold, which gives the RUL distribution.
"""

from models.forecast.kccpf.forecaster import Kccpf, KccpfParameters


class ParticleFilter(Kccpf):
    parameters = KccpfParameters(kendall_alpha=0.0)
