"""Check the plants, and close their loops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._convert import is_data, time_of
from .._loops.coverage import measured_doubts
from .._loops.given import GivenPlant
from .._loops.loop import Loop
from .._loops.plant import ILL_POSED
from .._loops.sampled import compared
from .._sparse.large import Large
from .._sparse.workers import Workers
from .._support.base import Array
from .._support.progress import Progress
from .._support.threads import blas_threads
from .._systems.checks import real_array
from .._systems.data import Data, checked_data
from .._systems.dense import Dense
from .._systems.hidden import without_hidden_poles
from .._systems.stability import kept_noise, split
from .._systems.time import Time, common_time
from .stand_ins import stand_in
from .weighting import Weighting, is_system, system_or_gain

_WHOLE_SAMPLES = 1e-6
SURROGATE_VERDICT = (
    "the loop was judged on a surrogate of the large plant or controller, which is "
    "evidence and not a proof. Simulate the full loop before relying on it."
)


def checked_plants(
    weighting: Weighting,
    time: Time,
    controller: tuple[int, int],
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> dict[str, GivenPlant]:
    """By name, for a controller of this shape."""
    lft, delays = weighting.lft is not None, _checked_delays(weighting.delay, time, controller[0])
    parts = {
        name: checked_data(given, name, time)
        if is_data(given)
        else system_or_gain(given, name, time)
        for name, given in weighting.plants.items()
    }
    shapes = {
        name: part.shape if isinstance(part, Data) else part.D.shape for name, part in parts.items()
    }
    for name, shape in shapes.items():
        check_plant_size(name, shape, controller, lft)
        if shape != shapes[first := next(iter(shapes))]:
            raise ValueError(
                f"the sizes do not match: {first} is {shapes[first]}, but {name} is {shape}."
            )
    return {
        name: GivenPlant(
            part if isinstance(part, Data) else stand_in(part, name, workers, progress),
            delays,
            int(weighting.sign),
            lft,
            isinstance(part, Large),
        )  # fmt: skip
        for name, part in parts.items()
    }


def check_plant_size(
    name: str, shape: tuple[int, ...], controller: tuple[int, int], lft: bool
) -> None:
    sizes = (
        f"{'the ' * (name == 'plant')}{name} has {shape[1]} inputs and {shape[0]} outputs, the "
        f"controller {controller[0]} outputs and {controller[1]} inputs"
    )
    if lft and not (shape[1] > controller[0] and shape[0] > controller[1]):
        raise ValueError(
            f"the sizes do not match: {sizes}. A generalised plant has more of each: disturbances "
            "before the controls, and errors before the measurements. For a bare plant use plant=."
        )
    if not lft and shape != controller[::-1]:
        raise ValueError(f"the sizes do not match: {sizes}.")


def _checked_delays(delay: Any, time: Time, inputs: int) -> Array:
    delays = real_array(0 if delay is None else delay, "delay")
    if delays.ndim > 1 or delays.size not in (1, inputs):
        raise ValueError(
            f"delay must be a number, or one for each of the {inputs} inputs that the "
            f"controller drives, not {delay!r}."
        )
    if np.any(delays < 0):
        raise ValueError(f"delay must not be negative, but it is {delay!r}.")
    if time.discrete:
        samples = delays / time.dt
        if np.any(abs(samples - (delays := np.round(samples))) > _WHOLE_SAMPLES):
            raise ValueError(
                f"in discrete time, delay must be a whole multiple of dt={time.dt}, but it is "
                f"{delay!r}. Put the fraction of a sample into the plant before sampling it."
            )
    return delays * np.ones(inputs)


def posed(loop: Loop) -> Loop:
    """The loop, if it can be judged."""
    if why := loop.plant.ill_posed(loop.controller):
        raise ValueError(why)
    return loop


def posed_loop(given: GivenPlant, controller: Dense) -> Loop:
    try:
        return posed(given.loop(controller))
    except np.linalg.LinAlgError:
        raise ValueError(ILL_POSED) from None


def stable_loop(name: str, given: GivenPlant, controller: Dense) -> Loop:
    """The loop of the full controller, which must stabilise the plant."""
    loop = posed_loop(given, controller)
    if loop.stable:
        return loop
    lost = f"the controller does not stabilise {'the plant' if name == 'plant' else name}"
    if given.loop(-controller).stable:
        if given.lft:
            raise ValueError(f"{lost} with u = +K y, but it does with the other sign: pass -K.")
        raise ValueError(
            f"{lost} with sign={given.sign}, but it does with sign={-given.sign}: pass that. "
            "h2syn and hinfsyn design for sign=1; mixsyn and LQG for -1."
        )
    for why in cancellations(given, controller):
        raise ValueError(f"{lost}: {why}")
    how = "with this delay"
    if loop.plant.rational:
        poles, margin = loop.closure.poles, loop.time.margin(loop.closure.poles)
        how = f"with poles at {loop.time.format(poles[margin <= max(0, margin.min())])}"
    raise ValueError(
        f"{lost}: the closed loop is unstable, {how}. Check the design and the order of the "
        f"channels, or leave out {name}{'=' * name.isalpha()}."
    )


def loops_with(
    weighting: Weighting, controller: Any, others: dict[str, Any]
) -> tuple[list[GivenPlant], list[Loop | None], list[list[Loop]]]:
    """The plants, the loop of the full controller with each, and for each plant those of others."""
    for name, plant in weighting.plants.items():
        time_of(plant, name, or_data=True)
        if controller is None and is_data(plant):
            raise ValueError(
                f"{name} is measured, and data cannot show its unstable poles. Give controller=, "
                "one that you know to stabilise it."
            )
    given = others | ({} if controller is None else {"controller": controller})
    time, digital = _time_bases(weighting, given)
    parts = {
        name: system_or_gain(sys, name, digital.get(name, time)) for name, sys in given.items()
    }
    dense = {name: stand_in(part, name) for name, part in parts.items()}
    shape = list(dense.values())[-1].shape
    plants = checked_plants(weighting, time, shape)
    if any(isinstance(part, Large) for part in parts.values()):
        plants = {name: replace(plant, surrogate=True) for name, plant in plants.items()}
    for name, part in dense.items():
        if part.shape != shape:
            raise ValueError(
                f"the sizes do not match: {name} is {part.shape}, but controller is {shape}."
            )
    with blas_threads(max(part.order for part in dense.values())):
        fulls = [
            None if controller is None else stable_loop(*each, dense["controller"])
            for each in plants.items()
        ]
        loops = [
            [
                posed(compared(full, dense[name])) if full else posed_loop(plant, dense[name])
                for name in others
            ]
            for plant, full in zip(plants.values(), fulls)
        ]
    return list(plants.values()), fulls, loops


def _time_bases(weighting: Weighting, given: dict[str, Any]) -> tuple[Time, dict[str, Time]]:
    """Return the plants' time base, and those of the controllers that sample a continuous model.

    Frequency data are not sampled, since they may have lost their dt in arithmetic.
    """
    controllers = {name: sys for name, sys in given.items() if is_system(sys)}
    digital = {name: sys for name, sys in controllers.items() if time_of(sys, name).discrete}
    others = {name: sys for name, sys in controllers.items() if name not in digital}
    time = weighting.time(**others)
    if time.dt != 0 or any(map(is_data, weighting.plants.values())):
        return weighting.time(**controllers), {}
    times = {name: Time(sys.dt) for name, sys in digital.items()}
    if "controller" in digital:  # and a static gain has its period too
        shared = common_time(**times, **{name: Time(sys.dt) for name, sys in others.items()})
        times = dict.fromkeys(given, shared)
    for name in (name for name, each in times.items() if each.dt is True):
        raise ValueError(
            f"the time bases differ: the plant is in continuous time, and {name} has dt=True, "
            "which is no period to sample it with. Give its dt in seconds."
        )
    return time, times


def doubts(loops: Sequence[Loop], p: float = np.inf) -> list[str]:
    """Say why these loops, one for each plant, cannot be trusted; `p` is the norm of an lft."""
    return [
        f"for plant {k}, " * (len(loops) > 1) + why
        for k, loop in enumerate(loops)
        for why in measured_doubts(loop, p)
    ]


def cancellations(given: GivenPlant, controller: Dense) -> list[str]:
    """Poles that no feedback can move, since they cancel within the plant or the controller."""
    found = []
    for name, sys in (("plant", given.response), ("controller", controller)):
        if isinstance(sys, Dense) and not (name == "plant" and given.lft):
            stable, kept = split(sys)
            if without_hidden_poles(kept, stable, kept_noise(sys, kept.order)).order < kept.order:
                found.append(
                    f"the {name} has unstable or boundary poles ({sys.time.format(kept.poles)}) of "
                    "which some cancel in its response, and those stay in the loop. If arithmetic "
                    "left them there, remove them with minreal()."
                )
    return found
