"""What the benchmarks share: running and recording, inputs, and generated workloads."""
