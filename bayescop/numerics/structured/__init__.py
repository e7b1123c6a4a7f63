"""The numerics of factor, panic, product, Bernstein and tree-averaged copulas."""
