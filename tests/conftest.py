import os

# Set before numpy loads: the tests run in parallel, on small matrices, with no screen.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
