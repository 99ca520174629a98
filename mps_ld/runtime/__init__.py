"""What the process runs on: memory, cores, threads, worker pools and compiled kernels; defaults and warnings."""
