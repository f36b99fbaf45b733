"""Finding channels that are reversed, shuffled or conjugated, whatever their gains."""

from contextlib import suppress

import numpy as np

from beamseek.calibration.models import fit_gains, misfits
from beamseek.calibration.sources import Sources
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Integers
from beamseek.model.arrays import Array

_MOST_SEARCHED = 256  # elements; the search solves one assignment problem for each
_CLEARLY_BETTER = 0.4  # another reading must leave under this share of the misfit
_WORTH_EXPLAINING = 0.01  # a smaller misfit is ordinary error, of a few degrees a channel


def channel_order(array: Array, sources: Sources) -> Integers:
    """(N,): the element behind each channel. Warns unless the data agree with the array."""
    modelled = sources.modelled(array)
    observed = sources.observed
    as_given = np.arange(array.elements)
    directions = sources.directions().max() + 1
    misfit = _misfit(modelled, observed)
    if directions < 2 or misfit < max(_WORTH_EXPLAINING, 2 * float(sources.noise.mean())):
        return as_given

    others = {"reversed": modelled[:, ::-1], "conjugated": modelled.conj()}
    with suppress(InputError):  # a measured table need not cover the opposite angles
        others["mirrored"] = array.response(-sources.angles_deg, sources.elevations_deg)
    # Two directions fit almost any order of a large array, so a search needs a third.
    order = as_given
    if directions > 2 and array.elements <= _MOST_SEARCHED:
        order = _best_order(modelled, observed)
    scores = {name: _misfit(other, observed) for name, other in others.items()}
    shuffled = _misfit(modelled[:, order], observed)
    if min(shuffled, *scores.values()) > _CLEARLY_BETTER * misfit:
        return as_given
    if shuffled < _CLEARLY_BETTER * min(scores.values()):
        warn(
            f"the channels are shuffled: counted from 0, they hold the elements {order.tolist()}; "
            "the calibration allows for that, so keep the cables as they are or calibrate again"
        )
        return order
    fitting = [name for name, score in scores.items() if score <= 1.01 * min(scores.values())]
    causes = {
        "reversed": "the channels are reversed",
        "conjugated": "the samples are conjugated (I and Q exchanged, or an inverting mixer)",
        "mirrored": "the angles were given with the other sign",
    }
    found = ", or ".join(causes[name] for name in fitting)
    if "reversed" in fitting or shuffled <= 1.01 * min(scores.values()):
        warn(f"{found}; the calibration reorders the channels, so that angles match your labels")
        return as_given[::-1] if "reversed" in fitting else order
    warn(f"{found}; no calibration can undo that, so mend it and calibrate again")
    return as_given


def _misfit(modelled: Complexes, observed: Complexes) -> float:
    return float(misfits(modelled * fit_gains(modelled, observed), observed).mean())


def _best_order(modelled: Complexes, observed: Complexes) -> Integers:
    """Match channels to elements by how their phases, against one channel's, turn with angle."""
    from scipy.optimize import linear_sum_assignment

    def turning(responses: Complexes, reference: int) -> Complexes:
        products = responses * responses[:, [reference]].conj()
        return np.asarray(products / np.maximum(np.linalg.norm(products, axis=0), 1e-150))

    channel = int(np.linalg.norm(observed, axis=0).argmax())
    seen = turning(observed, channel)
    candidates = []
    for element in range(modelled.shape[1]):
        likeness = np.abs(seen.conj().T @ turning(modelled, element))
        channels, order = linear_sum_assignment(likeness, maximize=True)
        candidates.append((likeness[channels, order].sum(), order))
    return np.asarray(max(candidates, key=lambda candidate: candidate[0])[1])
