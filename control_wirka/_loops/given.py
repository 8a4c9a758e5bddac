"""A plant as the user gave it, from which loops are made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.base import Array
from .._systems.data import Data
from .._systems.dense import Dense
from .._systems.sampling import tustin
from .._systems.stability import separate
from .continuation import Continuation
from .delayed import DelayedPlant
from .generalised import Generalised
from .loop import Loop
from .measured import MeasuredPlant
from .plant import ModelPlant, Plant
from .sampled import SampledLoop
from .sampler import Sampler

_NEAR_NYQUIST = 0.1  # Tustin's rule takes a pole this close to z = -1 too far out


@dataclass(frozen=True, eq=False)
class GivenPlant:
    """A model or data, in feedback of this `sign`, or as the generalised plant of an `lft`."""

    response: Dense | Data
    delays: Array  # (controller output,), in seconds or in discrete time in samples
    sign: int = -1
    lft: bool = False
    surrogate: bool = False

    def loop(self, controller: Dense) -> Loop:
        """The loop with this controller, with which others can then be compared."""
        if controller.time.discrete and not self.response.time.discrete:
            # Any continuous controller makes the plants. One like this keeps an lft accurate.
            calm = separate(controller, lambda poles: abs(poles + 2) < _NEAR_NYQUIST)[1]
            like = self.loop(tustin(calm, self.response.time))
            return SampledLoop.of(Sampler(like.plant, like.general, controller.time), controller)
        given, (p, m), general = self.response, controller.shape, None
        outputs, inputs = slice(given.shape[0] - m, None), slice(given.shape[1] - p, None)
        factor = -1 if self.lft else -self.sign
        plant: Plant
        if isinstance(given, Data):
            data = given._replace(values=factor * given.values[outputs, inputs])
            plant = MeasuredPlant(data, self.delays, controller)
            floor = plant.response.floor
        else:
            model = given.channels(outputs, inputs) if self.lft else given
            model = model if factor == 1 else -model
            plant = DelayedPlant(model, self.delays) if self.delays.any() else ModelPlant(model)
        if self.lft:
            outside_the_loop = np.ones(given.shape, bool)
            outside_the_loop[outputs, inputs] = False
            blocks = (
                Continuation(given, outside_the_loop, floor) if isinstance(given, Data) else given
            )
            general = Generalised(blocks, controller, self.delays)
        return Loop(plant, controller, general)

    @property
    def exact(self) -> bool:
        return not (self.surrogate or isinstance(self.response, Data))
