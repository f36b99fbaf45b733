"""The Bayesian Cramér–Rao bound, and the beams that minimise it."""
