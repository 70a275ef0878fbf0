"""What the dashboard takes off the frame rate: the simulated link at full speed, with and without its window.

The two alternate in one process, so that whatever else the computer is doing slows both alike.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median

from timing import print_table

ROUNDS = 8
SECONDS = 2.5
# The history is filled beforehand, since long curves cost the most to draw.
_EARLIER_FRAMES = 2000


def cost() -> None:
    figures = _measure()
    rates = (f"{figures[f'{name}_frames_per_second']:.0f} frames/s" for name in ("headless", "dashboard"))
    row = *rates, f"{figures['frame_rate_ratio']:.2f}"
    print_table("Frames a second in the default link", ("Headless", "With the dashboard", "Ratio"), [row])


def _measure() -> dict[str, float]:
    """Each figure is the median over the rounds. `frame_rate_ratio` is the dashboard's rate over the headless one."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "1280x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            screen = {"DISPLAY": f":{int(server.stdout.readline())}", "QT_QPA_PLATFORM": "xcb"}
            # Qt ends a process whose X server stops, so the window is not in this one.
            environment = os.environ | screen | {"OPENBLAS_NUM_THREADS": "1", "GR_CONF_LOG_LOG_FILE": "stderr"}
            return json.loads(subprocess.check_output([sys.executable, __file__], env=environment))
        finally:
            server.terminate()


def _rounds() -> dict[str, float]:
    from risce.display.feed import SHOWN_TOPICS, Feed
    from risce.display.window import open_window
    from risce.flowgraphs.simulated import SimulatedLink
    from risce.link import Link
    from risce.reporting.reports import Report

    earlier: list[Report] = []
    flowgraph = SimulatedLink(Link(), _EARLIER_FRAMES)
    flowgraph.reporter.subscribe(earlier.append, ["metrics"])
    flowgraph.run_to_end()
    windows = []

    def run(with_window: bool) -> float:
        """Frames a second."""
        flowgraph = SimulatedLink(Link())
        show = _wait
        flowgraph.reporter.subscribe(lambda report: None, ["metrics"])  # As `run` does for its status line.
        if with_window:
            feed = Feed()

            def add(report: Report) -> None:
                if report.topic == "metrics":
                    report = Report("metrics", report.fields | {"frame": report.fields["frame"] + _EARLIER_FRAMES})
                feed.add(report)

            for report in earlier:
                feed.add(report)
            flowgraph.reporter.subscribe(add, SHOWN_TOPICS)
            show = open_window("gr-risce", feed, settings=flowgraph.controls, control=flowgraph.control)
            windows.append(show)  # Kept, so that no block's thread collects a widget.
        marks: list[tuple[float, ...]] = []

        def poll() -> bool:
            if (frames := flowgraph.reporter.totals.frames) > 50:
                marks.append((time.monotonic(), frames))
            return flowgraph.poll() and not (marks and marks[-1][0] - marks[0][0] > SECONDS)

        with flowgraph.running():
            show(poll)
        seconds, frames = (last - first for first, last in zip(marks[0], marks[-1], strict=True))
        return frames / seconds

    orders = [(False, True) if index % 2 else (True, False) for index in range(ROUNDS)]
    pairs = [{with_window: run(with_window) for with_window in order} for order in orders]
    return {
        "frame_rate_ratio": median(pair[True] / pair[False] for pair in pairs),
        "headless_frames_per_second": median(pair[False] for pair in pairs),
        "dashboard_frames_per_second": median(pair[True] for pair in pairs),
    }


def _wait(poll: Callable[[], bool]) -> None:
    while poll():
        time.sleep(0.02)


if __name__ == "__main__":
    print(json.dumps(_rounds()))
