"""The array's error, which is the same throughout a run.

The engines work with a likelihood in which each snapshot has an error of its own, and so find
where the targets appear to be. This package turns that into the posterior under the real model:

1. `array_error` describes the error, and its prior.
2. `linear_model` is what the measurements say of the error, linearised about one point. That point
   is a mode of still targets (`modes`, which are climbed to by `gauss_newton`), or the track of
   moving ones (`sensitivity`).
3. `fit` is the joint posterior of the error and the coordinates, under that model, by the
   arithmetic of `elimination`.
4. `correction` draws the targets' locations from those fits, in the `basins` where they hold.
5. `ghosts` allows that a faint target may be nothing but a strong one's error.

docs/models.md has the equations. Near one point they are r = G_φ δφ + G ε + noise, and here:

    r       `LinearModel.values`, less what the nominal channels predict
    G       `LinearModel.rows`, which are complex and predict Re Σ Ḡ ε
    G_φ     `Response.by_coordinate(rows)`
    δφ      `offsets`
    ε       `errors`; `Response.by_error(rows)` is G times a square root of their covariance
    ρ, κ    `mismatch` and `echo_ratio`
    λ       `noise`: the noise variance over its estimate
"""
