"""Scenario files, single runs, Monte Carlo sweeps and their stored results."""
