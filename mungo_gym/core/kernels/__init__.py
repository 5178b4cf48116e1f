"""What compiled code shares: the Numba decorators and their cache, random draws, threads and the search."""
