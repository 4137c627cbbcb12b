"""The parts of benchmarks/peers.py. The two contenders run in different environments."""
