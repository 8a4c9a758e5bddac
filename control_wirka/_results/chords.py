"""Draw the chordal distance over frequency, whose peak is the gap."""

from __future__ import annotations

from typing import Any

from .._analysis.gap import Angles
from .._problem.gap import GapProblem, factors_of
from .._support.stacks import gains
from .._systems.dense import Dense
from .canvas import REFERENCE, Bode, Canvas
from .figures import Look, _frequencies


def draw_chords(
    problem: GapProblem, name: str, others: list[tuple[str, Dense]], omega: Any, look: Look
) -> Any:
    """Draw the magnitudes and the distances. A model that fails the winding condition says so."""
    time, plant = problem.time, problem.plant
    omega = _frequencies(omega, [plant.stable, problem.full, *(sys for _, sys in others)], time)
    points = time.at_frequency(omega)
    bode = Bode(Canvas(look.ax, 2, look.title), omega, look.Hz, look.dB)
    bode.draw(0, gains(plant.full(points)), name, **REFERENCE)
    for k, (label, other) in enumerate(others):
        angles = Angles(problem.graph, factors_of(other, label))
        label += " (GAP OF 1)" * bool(angles.winds)
        bode.draw(0, gains(other(points)), label, color=f"C{k}")
        bode.draw(1, angles.chord(points), label, color=f"C{k}")
    return bode.finish(["Magnitude", "Chordal distance"], time.dt is True)
