import ctypes
import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding as llvm
import numpy as np
import pytest
from llvmlite import ir
from scipy import special

from bayescop.numerics.kernels import calls, layout, library
from bayescop.numerics.kernels.lanes import DOUBLE, Lanes
from bayescop.numerics.structured import log_cdf

WIDE = np.concatenate(
    [np.linspace(-700, 700, 1001), np.geomspace(1e-300, 1, 300), -np.geomspace(1e-300, 1, 300)]
)
POSITIVE = np.concatenate([np.geomspace(1e-300, 1e300, 1001), 1 + np.linspace(-0.5, 1, 1000)])
FUNCTIONS = {
    "exp": (np.exp, WIDE),
    "expm1": (np.expm1, WIDE),
    "log": (np.log, POSITIVE),
    "log1p": (np.log1p, np.append(POSITIVE, -np.geomspace(1e-300, 0.999, 300))),
    "log1mexp": (
        lambda x: np.where(x < -1, np.log1p(-np.exp(np.minimum(x, -1))), np.log(-np.expm1(x))),
        WIDE[WIDE < 0],
    ),
    "softplus": (lambda x: np.logaddexp(0, x), WIDE),
    "sigmoid": (special.expit, WIDE),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_vector_functions_are_right_to_the_last_digits(name):
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()]), "f")
    lanes = Lanes(ir.IRBuilder(function.append_basic_block()), 4)
    lanes.store(getattr(lanes, name)(lanes.load(function.args[0], 0)), function.args[0], 0)
    lanes.builder.ret_void()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), library._target_machine())
    call = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("f"))

    exact, points = FUNCTIONS[name]
    points = points[: len(points) // 4 * 4]
    values = points.copy()
    for block in values.reshape(-1, 4):
        call(block.ctypes.data)
    np.testing.assert_allclose(values, exact(points), rtol=1e-15)


def test_kernels_are_cached_and_a_damaged_file_is_rebuilt(tmp_path, monkeypatch):
    family = library.UNITS[0]
    code = library.object_code(family, tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-10])
    assert library.object_code(family, tmp_path) == code
    monkeypatch.setattr(library, "_compile", lambda family: pytest.fail("compiled again"))
    assert library.object_code(family, tmp_path) == code


@pytest.mark.parametrize("module", [library, log_cdf], ids=["density", "cdf"])
def test_threads_that_load_a_kernel_at_once_do_not_free_each_others_code(module, monkeypatch):
    engines, both, create = [], threading.Barrier(2), llvm.create_mcjit_compiler

    def watched(*arguments):
        engines.append(weakref.ref(engine := create(*arguments)))
        return engine

    def load(_):
        both.wait()
        module._load(0)

    monkeypatch.setattr(llvm, "create_mcjit_compiler", watched)
    module._load.cache_clear()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(load, range(2)))
    gc.collect()
    assert engines
    assert all(engine() is not None for engine in engines)


def test_an_interrupt_while_a_kernel_compiles_stays_one(monkeypatch):
    def interrupted(index):
        raise KeyboardInterrupt

    monkeypatch.setattr(library, "_load", interrupted)
    waiting = np.flatnonzero(library.DIRECTORY[:, library.LOADER])[-1]
    with pytest.raises(KeyboardInterrupt):
        calls.prepare(4 * waiting, layout.VALUE, np.zeros(4), np.zeros(layout.CONSTANTS))
