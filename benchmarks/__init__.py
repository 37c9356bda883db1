"""Speed and accuracy beside peer solvers; see docs/benchmarks.md."""
