"""Speed, memory and long statistical checks. `python -m benchmarks` runs them all."""
