"""The demo: ``python -m control_wirka`` reduces a controller, samples it and rounds it."""

from __future__ import annotations

from . import compare, examples, realise, wreduce


def main() -> None:
    plant, controller = examples.four_disk(noise=100)
    print(f"The four-disk benchmark: an LQG controller, from {controller.nstates} states to 3.\n")
    print(compare(controller, 3, plant=plant), end="\n\n")
    print(wreduce(controller, 3, plant=plant, full_output=True)[1])

    print("\nThe same for a processor: 3 states and a period of 2 s, and then in float32.\n")
    digital, info = wreduce(controller, 3, plant=plant, dt=2.0, name="digital", full_output=True)
    print(info, realise(digital, plant=plant), sep="\n\n")


if __name__ == "__main__":
    main()
