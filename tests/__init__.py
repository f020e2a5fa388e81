import os

# As the command line does, before NumPy loads: idle BLAS threads spin, and starve the other tests.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
