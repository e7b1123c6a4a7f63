"""Arithmetic on LLVM vectors of doubles, with branch-free exponentials and logarithms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

DOUBLE, INT64, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
Value = Any
"""An LLVM vector, or a Python number that stands for a constant one."""

# No reassociation: the formulas are ordered to avoid cancellation.
_FLAGS = ("nsz", "contract")
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _economised(series: Sequence[float], low: float, high: float, terms: int) -> list[float]:
    """Return a shorter power series that is nearly as close on this interval."""
    short = Polynomial(series).convert([low, high], Chebyshev).truncate(terms)
    return short.convert(kind=Polynomial).coef.tolist()


_EXP_TERMS = _economised([1 / math.factorial(k) for k in range(2, 18)], -0.347, 0.347, 10)
_LOG_TERMS = _economised([2 / k for k in range(3, 30, 2)], 0, 0.02944, 7)


def _unsigned(x: Value) -> tuple[Value, bool]:
    """Return `x` without its outer negations, and whether their number was odd."""
    negated = False
    while getattr(x, "opname", None) == "fneg":
        x, negated = x.operands[0], not negated
    return x, negated


class Lanes:
    """Emit operations on `width` doubles at a time. LLVM merges repeated subexpressions."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder, self.width = builder, width
        self.type = ir.VectorType(DOUBLE, width)
        self._integers = ir.VectorType(INT64, width)

    def vector(self, x: Value) -> Value:
        """Return `x` as a vector of doubles, from a number or a mask too."""
        if not isinstance(x, ir.Value):
            return ir.Constant(self.type, [float(x)] * self.width)
        return x if x.type == self.type else self.builder.uitofp(x, self.type)

    def mask(self, x: Value) -> Value:
        """Return `x` as a vector of booleans."""
        if isinstance(x, ir.Value) and x.type != self.type:
            return x
        return self.compare("!=", x, 0.0)

    def splat(self, scalar: Value) -> Value:
        """Return a vector with `scalar` in every lane."""
        first = self.builder.insert_element(ir.Constant(self.type, ir.Undefined), scalar, INT32(0))
        zeros = ir.Constant(ir.VectorType(INT32, self.width), None)
        return self.builder.shuffle_vector(first, first, zeros)

    def _address(self, array: Value, offset: Value) -> Value:
        offset = offset if isinstance(offset, ir.Value) else INT64(offset)
        return self.builder.bitcast(self.builder.gep(array, [offset]), self.type.as_pointer())

    def load(self, array: Value, offset: Value) -> Value:
        return self.builder.load(self._address(array, offset), align=8)

    def broadcast(self, array: Value, offset: int) -> Value:
        """Load one double into every lane."""
        return self.splat(self.builder.load(self.builder.gep(array, [INT64(offset)])))

    def store(self, x: Value, array: Value, offset: Value) -> None:
        self.builder.store(self.vector(x), self._address(array, offset), align=8)

    def add(self, a: Value, b: Value) -> Value:
        return self.builder.fadd(self.vector(a), self.vector(b), flags=_FLAGS)

    def sub(self, a: Value, b: Value) -> Value:
        a, b = self.vector(a), self.vector(b)
        # One order for a - b and b - a, with the sign outside, lets LLVM share what follows them.
        if isinstance(a, ir.Instruction) and isinstance(b, ir.Instruction) and a.name > b.name:
            return self.neg(self.builder.fsub(b, a, flags=_FLAGS))
        return self.builder.fsub(a, b, flags=_FLAGS)

    def mul(self, a: Value, b: Value) -> Value:
        (a, negate_a), (b, negate_b) = _unsigned(self.vector(a)), _unsigned(self.vector(b))
        product = self.builder.fmul(a, b, flags=_FLAGS)
        return self.neg(product) if negate_a != negate_b else product

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        return self.add(self.mul(a, b), c)

    def div(self, a: Value, b: Value) -> Value:
        return self.builder.fdiv(self.vector(a), self.vector(b), flags=_FLAGS)

    def neg(self, a: Value) -> Value:
        return self.builder.fneg(self.vector(a), flags=_FLAGS)

    def compare(self, relation: str, a: Value, b: Value) -> Value:
        return self.builder.fcmp_ordered(relation, self.vector(a), self.vector(b))

    def select(self, condition: Value, a: Value, b: Value) -> Value:
        return self.builder.select(self.mask(condition), self.vector(a), self.vector(b))

    def intrinsic(self, name: str, x: Value) -> Value:
        """Call a unary LLVM intrinsic such as ``sqrt`` or ``fabs``."""
        module, symbol = self.builder.module, f"llvm.{name}.v{self.width}f64"
        function = module.globals.get(symbol) or ir.Function(
            module, ir.FunctionType(self.type, [self.type]), symbol
        )
        return self.builder.call(function, [self.vector(x)])

    def polynomial(self, x: Value, coefficients: Sequence[Value]) -> Value:
        """Evaluate ascending powers as two interleaved Horner chains, which halves the latency."""
        square, halves = self.mul(x, x), []
        for part in (coefficients[0::2], coefficients[1::2]):
            total = part[-1]
            for coefficient in part[-2::-1]:
                total = self.fma(total, square, coefficient)
            halves.append(total)
        return self.fma(halves[1], x, halves[0])

    def _int(self, n: int) -> Value:
        return ir.Constant(self._integers, [n] * self.width)

    def _exp_parts(self, x: Value, negative: bool = False) -> tuple[Value, Value]:
        """Return (scale, p) with exp(x) = scale * (1 + p) and the scale a power of two."""
        b = self.builder
        # At these bounds the exponent's bits spell zero and infinity.
        x = self.select(self.compare("<", x, -709.0), -709.0, x)
        x = x if negative else self.select(self.compare(">", x, 709.79), 709.79, x)
        rounded = self.fma(x, 1 / math.log(2), _ROUNDER)
        k = self.sub(rounded, _ROUNDER)
        r = self.fma(k, -_LN2_LOW, self.fma(k, -_LN2_HIGH, x))
        bits = b.shl(b.add(b.bitcast(rounded, self._integers), self._int(1023)), self._int(52))
        return b.bitcast(bits, self.type), self.fma(
            self.mul(r, r), self.polynomial(r, _EXP_TERMS), r
        )

    def exp(self, x: Value) -> Value:
        scale, p = self._exp_parts(x)
        return self.mul(scale, self.add(p, 1.0))

    def expm1(self, x: Value) -> Value:
        scale, p = self._exp_parts(x)
        return self.fma(scale, p, self.sub(scale, 1.0))

    def _log_sum(self, x: Value, correction: Value | None) -> Value:
        """Return log(x + correction) for a normal x > 0 and a correction below its last digit."""
        b = self.builder
        bits = b.bitcast(self.vector(x), self._integers)
        biased = b.lshr(b.add(bits, self._int((1023 << 52) - _ROOT_HALF_BITS)), self._int(52))
        inverse = b.bitcast(b.shl(b.sub(self._int(2046), biased), self._int(52)), self.type)
        k = self.sub(b.bitcast(b.or_(biased, self._int(1075 << 52)), self.type), 2.0**52 + 1023)
        f = self.fma(x, inverse, -1.0)
        if correction is not None:
            f = self.fma(correction, inverse, f)
        return self.fma(k, math.log(2), self._twice_atanh(self.div(f, self.add(f, 2.0))))

    def _twice_atanh(self, s: Value) -> Value:
        square = self.mul(s, s)
        return self.mul(s, self.fma(square, self.polynomial(square, _LOG_TERMS), 2.0))

    def log(self, x: Value) -> Value:
        return self.select(self.compare(">", x, 0.0), self._log_sum(x, None), math.nan)

    def log1p(self, x: Value) -> Value:
        rounded = self.add(x, 1.0)
        value = self._log_sum(rounded, self.sub(x, self.sub(rounded, 1.0)))
        return self.select(self.compare(">", x, -1.0), value, math.nan)

    def log1mexp(self, x: Value) -> Value:
        rounded = self.neg(self.expm1(x))
        lost = self.sub(self.sub(1.0, rounded), self.exp(x))
        return self._log_sum(rounded, self.select(self.compare("<", x, -1.0), lost, 0.0))

    def _decay(self, x: Value) -> Value:
        """Return exp(-|x|), which softplus and sigmoid of x and of -x all share."""
        scale, p = self._exp_parts(self.neg(self.intrinsic("fabs", _unsigned(x)[0])), negative=True)
        return self.fma(scale, p, scale)

    def softplus(self, x: Value) -> Value:
        # log(1 + d) for d in [0, 1] needs no exponent: above sqrt(2) - 1, halve its argument.
        decay = self._decay(x)
        large = self.compare(">", decay, math.sqrt(2) - 1)
        halved = self.select(large, 1.0, 0.0)
        s = self.div(self.sub(decay, halved), self.add(decay, self.add(halved, 2.0)))
        positive_part = self.select(self.compare(">", x, 0.0), x, 0.0)
        return self.add(positive_part, self.fma(halved, math.log(2), self._twice_atanh(s)))

    def sigmoid(self, x: Value) -> Value:
        decay = self._decay(x)
        larger = self.div(1.0, self.add(decay, 1.0))
        return self.select(self.compare(">", x, 0.0), larger, self.mul(decay, larger))
