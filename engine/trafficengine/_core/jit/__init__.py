"""What the kernels need from numba and the machine. Nothing here knows about traffic."""
