"""The demo: ``python -m control_wirka`` reduces a controller by every method."""

from __future__ import annotations

from . import compare, examples, wreduce


def main() -> None:
    plant, controller = examples.four_disk(noise=100)
    print(f"The four-disk benchmark: an LQG controller, from {controller.nstates} states to 3.\n")
    print(compare(controller, 3, plant=plant), end="\n\n")
    print(wreduce(controller, 3, plant=plant, full_output=True)[1])


if __name__ == "__main__":
    main()
