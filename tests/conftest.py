import os

from hypothesis import settings

# Test processes run side by side, and BLAS threads would only get in each other's way.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# No deadline, because the first example may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
