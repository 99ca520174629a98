"""What the public functions return. Observables are measured on demand."""
