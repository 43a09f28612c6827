"""Vector instructions in the hot kernels, as numba compiles them on this machine."""

import os
import platform
import re
import tempfile
from importlib import import_module

from tests.tools.benchmarks.measure import Figure

# Arithmetic on several lanes at once; moves, loads and stores do not count.
VECTOR_ARITHMETIC = {
    "x86_64": r"^\s+v(?!mov|\w*broadcast|extract|insert)\w+\s.*%[yz]mm",
    "aarch64": r"^\s+(?!mov|dup|ld|st)\w+\s+v\d+\.(?:2d|4s)",
}
HOT_KERNELS = {
    "models.kernels.rng": ("fill_jitter",),
    "models.kernels.particles": ("normalise", "_histogram"),
    "models.kernels.ranks": ("add_kendall", "add_soft_kendall"),
    "models.forecast.kccpf.kernels": ("_advance", "_weigh", "look_ahead", "_newton_step"),
    "models.forecast.fleet.fade_law": ("fill_loss", "fill_loss_ahead", "days_to_lose"),
    "models.forecast.fleet.likelihood": ("score_particles", "add_log_prior"),
    "models.forecast.fleet.particle_filter": ("_propose", "_accept"),
    "models.forecast.fleet.projection": ("future_paces", "look_ahead"),
    "models.degradation.regeneration": ("_step",),
}


def own_assembly(kernel):
    """The kernel's own function, without its callees or the wrapper that Python calls."""
    signature, compiled = next(iter(kernel.overloads.items()))
    name = re.escape(compiled.fndesc.mangled_name)
    return re.search(rf"^{name}:.*?^\.Lfunc_end", kernel.inspect_asm(signature), re.S | re.M)[0]


def measure():
    with tempfile.TemporaryDirectory() as empty:
        # Cached code cannot be read back, and numba takes this setting as it is imported.
        os.environ["NUMBA_CACHE_DIR"] = empty
        import_module("models.forecast.warm_up").compile_all(["kccpf", "kccpf-fleet"])
    for module, names in HOT_KERNELS.items():
        for name in names:
            assembly = own_assembly(getattr(import_module(module), name))
            count = len(re.findall(VECTOR_ARITHMETIC[platform.machine()], assembly, re.M))
            yield Figure(f"{module.removeprefix('models.')}.{name}", count, "found", at_least=3)
