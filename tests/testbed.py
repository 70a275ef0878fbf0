"""Small links for the virtual radio, and ways to run them."""

import numpy as np

import risce
from risce.flowgraphs.radio import RadioLink

RADIO = {"args": "virtual", "frequency": 5.8e9}
TABLE = {"gpio_clock": 0, "gpio_reset": 1, "gpio_data": [2]}


def radio_link(driver, changes=None, **radio):
    """A 2 x 4 surface, and frames of 23 slots."""
    link = risce.Link(
        antennas=2,
        users=2,
        sample_rate=250e3,
        surface={"rows": 2, "columns": 4, "bits": 1, "driver": driver},
        training={"pilot_length": 512, "guard": 160, "sync_slots": 0, "check_slots": 4, "hold_slots": 2},
        simulation={"snr_db": 10},
        radio=RADIO | radio,
    )
    return link.replace(changes or {})


def gpio_link(changes=None, **radio):
    return radio_link("usrp-gpio:FP0", changes, **TABLE | radio)


def run(flowgraph):
    """Each frame's line."""
    lines = []
    flowgraph.reporter.subscribe(lambda report: lines.append(report.fields), ["metrics"])
    flowgraph.run_to_end(90)
    return lines


def run_link(link, frames):
    flowgraph = RadioLink(link, frames)
    return flowgraph, run(flowgraph)


def mean_db(lines, key):
    return 10 * np.log10(np.mean([10 ** (line[key] / 10) for line in lines]))
