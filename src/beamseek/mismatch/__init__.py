"""The array's error, which is the same throughout a run.

The engines work with a likelihood in which each snapshot has an error of its own, and so find
where the targets appear to be. This package turns that into the posterior under the real model.
"""
