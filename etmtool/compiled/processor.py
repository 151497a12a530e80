"""The processor features and the vector width that the kernels are compiled for."""

import os

import numba
from numba.core.codegen import get_host_cpu_features

FEATURES: str = numba.config.CPU_FEATURES
FEATURES = get_host_cpu_features() if FEATURES is None else FEATURES
# The doubles in a vector: one register with AVX-512 or AVX2, and a pair with NEON, which has twice
# as many. LLVM splits a vector that is too wide, so the tests can ask for either on any machine.
_NATIVE_WIDTH = 8 if "+avx512f" in FEATURES.split(",") else 4
WIDTH = {"4": 4, "8": 8}.get(os.environ.get("ETMTOOL_VECTOR_WIDTH", ""), _NATIVE_WIDTH)
