"""The parts of benchmarks/peers.py. Each contender runs in a process of its own."""
