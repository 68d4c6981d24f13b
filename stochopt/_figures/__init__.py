"""What `stochopt.plot` draws with."""
