"""Matrix products for compiled code: `gemm`, and the kernels and BLAS calls beneath it."""
