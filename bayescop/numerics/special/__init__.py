"""Special functions on PyTensor graphs that keep their precision in both tails."""
