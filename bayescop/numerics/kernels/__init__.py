"""Vectorised machine code for each family, generated from its PyTensor formulas.

Numba's own compilation of these graphs takes most of a minute and calls scalar ``exp`` and ``log``.
Writing them straight to LLVM, through Numba's binding llvmlite, compiles in seconds and works on
whole SIMD registers.
"""
