"""The tree structure of a regular vine."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Edge(NamedTuple):
    """The pair copula of the variables `first` and `second`, in that order, given `given`."""

    first: int
    second: int
    given: tuple[int, ...] = ()

    @property
    def tree(self) -> int:
        """The edge's tree, counted from 1."""
        return len(self.given) + 1

    def label(self, names: Sequence[str] | None = None) -> str:
        """Return a name such as ``"a,b|c"``, from the variables' names or else their numbers."""
        first, second, *given = (
            str(v if names is None else names[v]) for v in (self.first, self.second, *self.given)
        )
        return f"{first},{second}" + ("|" + ",".join(given) if given else "")


@dataclass(frozen=True)
class VineStructure:
    """The trees of a regular vine on the variables 0, ..., d - 1, full or truncated.

    Build one with `dvine`, `cvine`, `from_matrix` or `from_edges`.

    Attributes
    ----------
    order : tuple of int
        The order in which variables are sampled. The Rosenblatt transform conditions each
        variable on those before it.
    edges : tuple of Edge
        Tree by tree. Parameters of a `Vine` follow this order.

    Examples
    --------
    >>> bc.VineStructure.cvine([2, 0, 1, 3]).truncate(2).edges
    """

    order: tuple[int, ...]
    edges: tuple[Edge, ...]

    def __post_init__(self) -> None:
        _permutation(self.order, "order")
        _check_trees(self.d, self.edges)
        position = {variable: k for k, variable in enumerate(self.order)}
        last = [
            max(edge.first, edge.second, *edge.given, key=position.__getitem__)
            for edge in self.edges
        ]
        slots = {
            (v, edge.tree) for v, edge in zip(last, self.edges, strict=True) if v not in edge.given
        }
        if len(slots) < len(self.edges):
            raise ValueError(f"this vine cannot be sampled in the order {self.order}")

    @property
    def d(self) -> int:
        """The number of variables."""
        return len(self.order)

    @property
    def trees(self) -> int:
        """The number of trees: d - 1 unless the vine is truncated."""
        return self.edges[-1].tree if self.edges else 0

    @classmethod
    def dvine(cls, order: Iterable[int]) -> "VineStructure":
        """Return the D-vine whose first tree is the path through `order`."""
        path = _permutation(order, "order")
        edges = (
            Edge(path[i], path[i + tree], tuple(sorted(path[i + 1 : i + tree])))
            for tree in range(1, len(path))
            for i in range(len(path) - tree)
        )
        return cls(path, tuple(edges))

    @classmethod
    def cvine(cls, order: Iterable[int]) -> "VineStructure":
        """Return the C-vine whose tree k is a star with the root ``order[k - 1]``."""
        roots = _permutation(order, "order")
        edges = (
            Edge(root, other, tuple(sorted(roots[:k])))
            for k, root in enumerate(roots)
            for other in roots[k + 1 :]
        )
        return cls(roots, tuple(edges))

    @classmethod
    def from_edges(cls, d: int, edges: Iterable[Sequence]) -> "VineStructure":
        """Return the vine on `d` variables with these ``(first, second, given)``, tree by tree."""
        listed = tuple(
            Edge(int(first), int(second), tuple(sorted(int(v) for v in (rest[0] if rest else ()))))
            for first, second, *rest in edges
        )
        _check_trees(d, listed)
        return cls(_sampling_order(d, listed), listed)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> "VineStructure":
        """Read an R-vine matrix.

        Parameters
        ----------
        matrix : array of shape (d, d)
            In the upper-left form of vinecopulib, column e holds the edges
            ``(M[d - 1 - e, e], M[t, e] | M[:t, e])``. The lower-triangular form of R's VineCopula
            is that matrix upside down. Variables count from 0 or from 1; from 1, rows of zeros
            truncate the vine.
        """
        m = _upper_left(matrix)
        d = len(m)
        diagonal = np.fliplr(m).diagonal()
        base = int(diagonal.min() > 0)
        order = _permutation(diagonal - base, "the vine matrix's diagonal", base)
        trees = d - 1
        while base and trees and not m[trees - 1, : d - trees].any():
            trees -= 1
        edges = (
            Edge(order[d - 1 - e], int(m[t, e] - base), tuple(sorted((m[:t, e] - base).tolist())))
            for t in range(trees)
            for e in range(d - 1 - t)
        )
        for e in range(d - 1):
            column = m[: min(trees, d - 1 - e), e] - base
            for v in column:
                if v not in order[: d - 1 - e] or np.sum(column == v) > 1:
                    raise ValueError(
                        f"invalid vine matrix: column {e} holds {v + base}, which must occur there "
                        "once and be on the diagonal of a later column"
                    )
        try:
            return cls(order, tuple(edges))
        except ValueError as error:
            raise ValueError(f"invalid vine matrix (variables counted from 0): {error}") from None

    def to_matrix(self) -> np.ndarray:
        """Return vinecopulib's matrix: upper-left, counted from 1, with zeros elsewhere."""
        matrix = np.zeros((self.d, self.d), dtype=np.int64)
        for k, variable in enumerate(self.order):
            matrix[k, self.d - 1 - k] = variable + 1
        for edge in self.edges:
            earlier, later = sorted(edge[:2], key=self.order.index)
            matrix[edge.tree - 1, self.d - 1 - self.order.index(later)] = earlier + 1
        return matrix

    def reordered(self, early: Iterable[int]) -> "VineStructure":
        """Return the same vine, with these variables as soon in `order` as its trees allow."""
        return VineStructure(_sampling_order(self.d, self.edges, set(early)), self.edges)

    def truncate(self, level: int) -> "VineStructure":
        """Return the vine with its first `level` trees; the rest are independence copulas."""
        if not isinstance(level, int | np.integer) or level < 0:
            raise ValueError(f"level must be a whole number of trees, 0 or more, not {level!r}")
        return VineStructure(self.order, tuple(edge for edge in self.edges if edge.tree <= level))


def _permutation(order: Iterable[int], what: str, base: int = 0) -> tuple[int, ...]:
    values = list(order)
    whole = all(isinstance(v, int | np.integer) for v in values)
    if not whole or len(values) < 2 or sorted(values) != list(range(len(values))):
        shown = [int(v) + base for v in values] if whole else values
        raise ValueError(
            f"{what} must hold each of {base}, ..., {max(len(values), 2) - 1 + base} once, "
            f"not {shown}"
        )
    return tuple(int(v) for v in values)


def _upper_left(matrix: ArrayLike) -> np.ndarray:
    m = np.asarray(matrix)
    if m.ndim != 2 or m.shape[0] != m.shape[1] or m.dtype.kind not in "iuf" or np.any(m % 1 != 0):
        raise ValueError(
            f"a vine matrix must be square and hold whole numbers; its shape is {m.shape}"
        )
    m = m.astype(np.int64)
    forms = [form for form in (m, m[::-1]) if not np.tril(np.fliplr(form), -1).any()]
    if not forms:
        row, column = np.argwhere(np.fliplr(np.tril(np.fliplr(m), -1)))[0]
        raise ValueError(
            f"invalid vine matrix: row {row}, column {column} lies below the antidiagonal "
            "and must be 0"
        )
    return forms[0]


def _check_trees(d: int, edges: Sequence[Edge]) -> None:
    """Check that each tree spans the edges of the one before, under the proximity condition."""
    tree_numbers = [edge.tree for edge in edges]
    if tree_numbers != sorted(tree_numbers):
        raise ValueError("edges must be listed tree by tree")
    # Each conditional distribution that a tree may use, and the node that provides it.
    nodes = {(v, frozenset[int]()): v for v in range(d)}
    for tree in range(1, max(tree_numbers, default=0) + 1):
        members = [edge for edge in edges if edge.tree == tree]
        if len(members) != d - tree:
            raise ValueError(f"tree {tree} needs {d - tree} edges, not {len(members)}")
        component, provided = list(range(d - tree + 1)), {}
        for k, edge in enumerate(members):
            ends = [(v, frozenset(edge.given)) for v in edge[:2]]
            if not all(end in nodes for end in ends):
                cause = (
                    "breaks the proximity condition" if tree > 1 else f"is outside 0, ..., {d - 1}"
                )
                raise ValueError(f"edge {edge.label()} of tree {tree} {cause}")
            kept, merged = (component[nodes[end]] for end in ends)
            if kept == merged:
                raise ValueError(f"edge {edge.label()} closes a cycle in tree {tree}")
            component = [kept if c == merged else c for c in component]
            provided[edge.first, frozenset((edge.second, *edge.given))] = k
            provided[edge.second, frozenset((edge.first, *edge.given))] = k
        nodes = provided


def _sampling_order(d: int, edges: Sequence[Edge], early: Container[int] = ()) -> tuple[int, ...]:
    """Peel off, last first, a variable that is a leaf of every tree."""
    remaining, order = set(range(d)), []
    while remaining:
        counts = Counter((v, edge.tree) for edge in edges for v in edge[:2])
        inner = {v for (v, _), count in counts.items() if count > 1}
        inner.update(v for edge in edges for v in edge.given)
        leaf = max(remaining - inner, key=lambda v: (v not in early, v))
        remaining.remove(leaf)
        order.append(leaf)
        edges = [edge for edge in edges if leaf not in edge[:2]]
    return tuple(order[::-1])
