"""The public interface of the installed gr-risce, as plain data.

`python tests/interface.py > tests/release/NAME.json` pins a release. The tests hold every later one to each such file.
"""

import contextlib
import hashlib
import inspect
import io
import json
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pmt
import typer
import yaml

import risce
import risce.surfaces
from gnuradio import blocks as stock
from gnuradio import gr
from gnuradio import risce as blocks
from risce.cli.app import app
from risce.cli.installation import definitions

STORED = Path(__file__).parent / "release/version1"
# The scheduler calls these; programs do not.
SCHEDULER_HOOKS = {"process", "forecast", "general_work", "start", "stop", "on_start", "on_stop"}
RADIO = {"args": "virtual", "frequency": 1e9, "tx_gain": 0, "downlink_gain": 0, "downlink_samples": 1024}
RADIO |= {"gpio_clock": 0, "gpio_reset": 1, "gpio_data": [2]}


def arguments(function):
    """Each argument's name, kind and default, in order."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in parameters
        if one.name not in ("self", "cls") and not one.name.startswith("_")
    ]


def members(kind):
    """What a class itself offers: its methods with their arguments, and its other names."""
    found = {}
    own = [base for base in reversed(kind.__mro__) if base.__module__.startswith("risce.")]
    for base in own:
        if base.__name__ in ("Block", "Hierarchy", "RadioInput"):
            continue
        for name in [*vars(base), *vars(base).get("__annotations__", ())]:
            is_private = name.startswith("_") and name != "__call__"
            if not (is_private or name in SCHEDULER_HOOKS or name.startswith("on_")):
                member = getattr(kind, name, None)
                found[name] = (
                    {"arguments": arguments(member)} if inspect.isfunction(member) or inspect.ismethod(member) else {}
                )
    return found


def names(module, chosen):
    found = {}
    for name in chosen:
        value = getattr(module, name)
        # Estimators come from `make_estimator`, so their constructor is private.
        found[name] = {} if name in ("Estimator", "RisceError") else {"arguments": arguments(value)}
        if inspect.isclass(value):
            found[name]["members"] = members(value)
    return found


def commands(group):
    found = {}
    for name, command in group.commands.items():
        options = [one for one in command.params if one.param_type_name == "option"]
        positional = [one for one in command.params if one.param_type_name == "argument"]
        found[name] = {
            "flags": {flag: {"required": one.required, "many": one.multiple} for one in options for flag in one.opts},
            "positional": [{"required": one.required, "count": one.nargs} for one in positional],
        }
        if hasattr(command, "commands"):
            found[name]["commands"] = commands(command)
    return found


def companion_blocks():
    found = {}
    for path in sorted(definitions().glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        fields = {
            field["id"]: {"default": field.get("default"), "options": dict.fromkeys(map(str, field.get("options", ())))}
            for field in block.get("parameters", ())
        }
        ports = {
            side: [[port["domain"], port.get("id"), port.get("dtype")] for port in block.get(side, ())]
            for side in ("inputs", "outputs")
        }
        found[block["id"]] = {"fields": fields, **ports}
    return found


def build(name, folder):
    driver = "usrp-gpio:FP0" if name == "gpio_surface" else "simulated"
    link = risce.Link(
        antennas=3,
        surface={"rows": 2, "columns": 4, "bits": 1, "driver": driver},
        training={"guard": 4096},
        radio=RADIO,
        zmq={"samples": f"ipc://{folder}/in", "publish": f"ipc://{folder}/out"},
    )
    if name == "capture_source":
        np.zeros(300, np.complex64).tofile(folder / "take.cf32")
        return blocks.capture_source(link, folder / "take.cf32")
    return getattr(blocks, name)(*([] if name in ("dashboard", "json_printer") else [link]))


def ports(block, drawn):
    """The streams of a built block, and those of its Companion definition's message ports that it really has."""
    made = block.to_basic_block()
    found = {}
    for side, signature in (("inputs", made.input_signature()), ("outputs", made.output_signature())):
        sizes = [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
        found[side] = ["samples" if size == gr.sizeof_gr_complex else "records" for size in sizes]
    has_port = made.message_port_is_hier if isinstance(block, gr.hier_block2) else made.has_msg_port
    wanted = [port for domain, port, _ in drawn["inputs"] + drawn["outputs"] if domain == "message"]
    return found | {"messages": {port: {} for port in wanted if has_port(pmt.intern(port))}}


def block_ports():
    drawn = companion_blocks()
    chosen = sorted(set(blocks.__all__) - {"Link", "raise_failure"})
    with tempfile.TemporaryDirectory() as folder:
        return {name: ports(build(name, Path(folder)), drawn[f"risce_{name}"]) for name in chosen}


def keys(value):
    """The keys of nested dictionaries, without their values."""
    return {name: keys(item) for name, item in value.items()} if isinstance(value, dict) else {}


def messages():
    """The fields of every report, message and tag in a simulated link with its downlink."""
    link = risce.Link()
    top = gr.top_block()
    users = blocks.transmitter(link, lock_step=True)
    air = blocks.channel_emulator(link)
    station = blocks.receiver(link, precode=True)
    symbols, downlink, meter = blocks.symbol_source(link), blocks.downlink_emulator(link), blocks.sinr_meter(link)
    for port in range(link.users + 1):
        top.connect((users, port), (air, port))
    for user in range(link.users):
        top.connect((symbols, user), (station, link.antennas + user))
        top.connect((symbols, user), (meter, user))
        top.connect((downlink, user), (meter, link.users + user))
    for antenna in range(link.antennas):
        top.connect((air, antenna), (station, antenna))
        top.connect((station, antenna), (downlink, antenna))
    top.msg_connect(station, "pattern", users, "pattern")
    top.msg_connect(station, "weights", symbols, "weights")
    top.msg_connect(air, "truth", downlink, "truth")
    top.msg_connect(meter, "downlink", station, "downlink")

    sources = dict.fromkeys(("pattern", "weights", "estimate", "metrics"), station) | {"truth": air, "downlink": meter}
    stores = {port: stock.message_debug() for port in sources}
    for port, source in sources.items():
        top.msg_connect(source, port, stores[port], "store")
    taps = [stock.vector_sink_c() for _ in range(3)]
    for source, tap in zip((air, station, downlink), taps, strict=True):
        top.connect((source, 0), tap)
    reports = {}
    station.monitor.subscribe(lambda report: reports.update({report.topic: report}))

    top.start()
    wait_for(lambda: len(reports) == 6 and all(store.num_messages() for store in stores.values()))
    top.stop()
    top.wait()
    blocks.raise_failure()

    def dictionary(value):
        value = pmt.to_python(value)
        return keys(value[0] if isinstance(value, tuple) else value)

    return {
        "reports": {topic: keys(report.fields | report.arrays) for topic, report in sorted(reports.items())},
        "summary": keys(station.monitor.summary()),
        "ports": {port: dictionary(store.get_message(0)) for port, store in stores.items()},
        "tags": [{str(tag.key): dictionary(tag.value) for tag in tap.tags()} for tap in taps],
    }


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def plan_fields():
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app(["plan", "--json"], standalone_mode=False)
    return keys(json.loads(printed.getvalue()))


def frames_on_air():
    """A digest of what the users send and the surface shows, for each stored link file and each kind of frame."""
    links = {path.name: risce.Link.load(path) for path in sorted(STORED.glob("examples/*.toml"))}
    for bits, schedule, sync_slots in product((None, 1, 2), ("auto", "random"), (0, 31, 63, 127)):
        training = {"schedule": schedule, "sync_slots": sync_slots, "tracking_patterns": 9 if sync_slots else None}
        links[f"{bits} {schedule} {sync_slots}"] = risce.Link(users=5, surface={"bits": bits}, training=training)
    links["partition"] = risce.Link(training={"partition": 16})

    def digest(link):
        parts = [link.waveform(300), *(layout.patterns for layout in link.layouts), np.array([link.frame_length])]
        values = np.concatenate([part.astype(complex).ravel() for part in parts])
        return hashlib.sha256(np.rint(100 * values.view(float) + 0.123).astype("<i8").tobytes()).hexdigest()[:16]

    return {name: digest(link) for name, link in links.items()}


PARTS = {
    "library": lambda: names(risce, risce.__all__),
    "surfaces": lambda: names(risce.surfaces, risce.surfaces.__all__),
    "blocks": lambda: names(blocks, sorted(set(blocks.__all__) - {"Link"})),
    "generated_scripts": lambda: names(blocks.companion, blocks.companion.__all__),
    "link_keys": lambda: risce.Link(radio={}).settings.model_dump(mode="json"),
    "commands": lambda: commands(typer.main.get_command(app)),
    "companion_blocks": companion_blocks,
    "block_ports": block_ports,
    "messages": messages,
    "plan_fields": plan_fields,
    "frames_on_air": frames_on_air,
}

if __name__ == "__main__":
    lines = []
    for name, describe in PARTS.items():
        entries = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in describe().items())
        lines.append(f'"{name}": {{\n' + ",\n".join(entries) + "\n}")
    print("{\n" + ",\n".join(lines) + "\n}")
