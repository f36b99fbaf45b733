"""The array's error, which is the same throughout a run.

The engines work with a likelihood in which each snapshot has an error of its own, and so find
where the targets appear to be. This package turns that into the posterior under the real model:

1. `array_error` describes the error, and its prior.
2. `linear_model` is what the measurements say of the error, linearised about one point. That point
   is a mode of still targets (`modes`), or the track of moving ones (`sensitivity`).
3. `fit` is the joint posterior of the error and the coordinates, under that model.
4. `correction` draws the targets' locations from those fits.
"""
