"""The Hamiltonian step that the compiled samplers share, and what it moves."""
