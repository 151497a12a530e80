"""The processor that the kernels are compiled for, and the width of its vectors."""

import os

from llvmlite import binding as llvm

NAME: str = llvm.get_host_cpu_name()
try:
    FEATURES: str = llvm.get_host_cpu_features().flatten()
except RuntimeError:  # on some systems LLVM knows a processor only by its name
    FEATURES = ""
# The doubles in a vector: one register with AVX-512 or AVX2, and a pair with NEON, which has twice
# as many. LLVM splits a vector that is too wide, so the tests can ask for either on any machine.
_NATIVE_WIDTH = 8 if "+avx512f" in FEATURES.split(",") else 4
WIDTH = {"4": 4, "8": 8}.get(os.environ.get("ETMTOOL_VECTOR_WIDTH", ""), _NATIVE_WIDTH)


def target_machine() -> llvm.TargetMachine:
    """Return a new generator of this processor's code, for LLVM to load into this process."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # As in Numba, since LLVM's loader cannot follow every relocation on every architecture.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=NAME, features=FEATURES, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )
