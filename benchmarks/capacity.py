"""The most that filter and features hold, and several boards in one process."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pylsl
from common import print_table
from outside import EARSTREAM, beats, inlet_of, running, source
from paced_board import FRAME_S, PacedBoard

LOADS = [(256, 2000), (512, 2000), (1024, 2000), (256, 8000), (1024, 4000), (1024, 8000)]


def headroom(channels: int, rate_hz: int, seconds: float = 8) -> list[str] | None:
    """None if the band powers fall behind, or any is missing."""
    outlet, rows = source(channels, rate_hz), rate_hz // 100
    signal_uv = np.random.default_rng(0).normal(0, 10, (31, rows, channels)).astype("f4")
    with tempfile.TemporaryDirectory() as folder:
        text = (
            Path(__file__)
            .with_name("peers")
            .joinpath("one.toml")
            .read_text()
            .replace('lsl = "bench-out"', "")
        )
        file = Path(folder, "headroom.toml")
        file.write_text(f'{text}[services.features]\ninput = "filter"\nlsl = "bench-out"')
        with running(*EARSTREAM, "run", file) as program:
            inlet, cpu_s = inlet_of("bench-out"), program.cpu_s()
            first_s = pylsl.local_clock()
            for number in beats(seconds, 0.01):
                outlet.push_chunk(signal_uv[number % 31], first_s + number / 100)
            expected, ended_s = round(4 * (seconds - 2)) + 1, time.perf_counter()
            powers = inlet.pull_chunk(1, expected, as_numpy=True)[0]
            behind_ms, cpu = (
                1000 * (time.perf_counter() - ended_s),
                100 * (program.cpu_s() - cpu_s) / seconds,
            )
    return (
        [f"{behind_ms:.0f}", f"{cpu:.0f}"]
        if len(powers) == expected and np.isfinite(powers).all()
        else None
    )


def boards(count: int, seconds: float = 6) -> list[str]:
    """Each with its own chain to a clench decision, all in one process."""
    rig, tables = [PacedBoard(seconds + 1) for _ in range(count)], ['events = ""']
    for i, board in enumerate(rig):
        tables += [
            f'services.acquire{i} = {{ kind = "acquire", port = "{board.port}" }}',
            f'services.dejitter{i} = {{ kind = "dejitter", input = "acquire{i}", lsl = "eeg{i}" }}',
            f'services.jaw{i} = {{ kind = "classify", input = "dejitter{i}", model = "bruxism" }}',
        ]
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "boards.toml")).write_text("\n".join(tables))
        with running(*EARSTREAM, "run", file, "--fused", "--wait-for-consumers") as program:
            inlets = [inlet_of(f"eeg{i}") for i in range(count)]
            for board in rig:
                board.started.join()
            cpu_s = program.cpu_s()
            for number in beats(seconds, FRAME_S):
                for board in rig:
                    board.send(number)
            costs = [
                f"{100 * (program.cpu_s() - cpu_s) / seconds:.0f}",
                f"{program.megabytes():.0f}",
            ]
            got = sum(len(inlet.pull_chunk(3, round(250 * seconds))[1]) for inlet in inlets)
    return [str(count), *costs, str(round(250 * seconds) * count - got)]


def main() -> None:
    rows = [[str(load[0]), str(load[1]), *(headroom(*load) or ["not held", ""])] for load in LOADS]
    print_table(
        "Filter and band powers", ["channels", "Hz", "last result after, ms", "% of a core"], rows
    )
    print_table(
        "Boards", ["boards", "% of a core", "MB", "samples lost"], [boards(n) for n in (1, 2, 4, 8)]
    )


if __name__ == "__main__":
    main()
