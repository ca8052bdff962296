"""The factorisations are sparse or small, so BLAS threads cost more to start and to wake than they save."""

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Environment variables, which count only if set before numpy loads."""
