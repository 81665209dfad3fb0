"""Private: serial Numba kernels."""
