"""The benchmarks behind docs/reference/performance.md. Run scripts/bench on an idle machine."""
