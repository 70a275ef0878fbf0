"""The block definitions, in Companion's own model of a flowgraph."""

import ast
import inspect
import textwrap
from types import SimpleNamespace

import pmt
import pytest
import yaml

from gnuradio import gr, risce
from risce.companion.menus import with_current_menus
from risce.settings.estimators import METHODS, Method
from risce.settings.receiver import OBJECTIVES, PRECODERS
from support import ROOT

BLOCKS = sorted(set(risce.__all__) - {"Link", "raise_failure"})
RADIO = {"radio.args": "virtual", "radio.frequency": 1e9, "radio.tx_gain": 0, "radio.downlink_gain": 0}
RADIO |= {"radio.downlink_samples": 1024, "radio.gpio_clock": 0, "radio.gpio_reset": 1, "radio.gpio_data": [2]}
GPIO = {"surface.driver": "usrp-gpio:FP0", "training.guard": 4096}


def labels(ports):
    return [port.name for port in ports if not port.hidden and port.domain == "stream"]


def test_every_public_block_has_a_definition_and_a_place_in_the_tree(platform):
    ours = {key: block for key, block in platform.blocks.items() if key.startswith("risce_")}
    assert sorted(ours) == sorted(f"risce_{name}" for name in [*BLOCKS, "link"])
    assert all(block.category[0] == "RISCE" and len(block.documentation[""]) > 60 for block in ours.values())
    manual = (ROOT / "docs/blocks.md").read_text()
    for name in BLOCKS:
        parameters = inspect.signature(getattr(risce, name)).parameters.values()
        shown = [one.name if one.default is one.empty else f"{one.name}={one.default}" for one in parameters]
        assert f"`{name}({', '.join(shown)})`" in manual


@pytest.mark.parametrize("name", BLOCKS)
def test_make_and_callbacks_match_the_python_signatures(platform, name):
    definition, block = platform.blocks[f"risce_{name}"], getattr(risce, name)
    make = " ".join(line for line in definition.templates["make"].splitlines() if line.startswith(f"risce.{name}("))
    call = make[make.rindex(f"risce.{name}(") :].replace("${", "").replace("}", "")
    arguments = [argument.id for argument in ast.parse(call, mode="eval").body.args]
    inspect.signature(block).bind(*arguments)
    assert arguments == list(inspect.signature(block).parameters)[: len(arguments)]
    setters = {
        f"{method}(${{{list(inspect.signature(function).parameters)[1]}}})"
        for method, function in inspect.getmembers(block, inspect.isfunction)
        if method.startswith("set_") and function.__module__.startswith("risce.")
    }
    assert set(definition.templates["callbacks"]) == setters


@pytest.mark.parametrize("name", sorted(set(BLOCKS) - {"dashboard"}))
def test_the_ports_drawn_are_those_of_the_block_made(edit, name, tmp_path):
    changes = RADIO | (GPIO if name == "gpio_surface" else {"surface.driver": "simulated"})
    changes |= {"zmq.samples": f"ipc://{tmp_path}/in", "zmq.publish": f"ipc://{tmp_path}/out"}
    editor = edit("replay").set("link", antennas="3", users="2", rows="4", bits="1", changes=changes)
    values = {"receiver": {"precode": "True"}, "capture_source": {"files": tmp_path / "take.cf32"}}.get(name, {})
    (tmp_path / "take.cf32").write_bytes(bytes(24 * 10**4))
    drawn, link = editor.add(f"risce_{name}", "new", **values)["new"], editor.graph.namespace["link"]
    assert [error for _, error in drawn.iter_error_messages() if error != "Port is not connected."] == []
    top, names = SimpleNamespace(), {"risce": risce, "link": link, "__file__": "", "risce_flowgraph": "x.grc"}
    exec("self.new = " + textwrap.dedent(drawn.templates.render("make")), names | {"self": top})  # noqa: S102
    made = top.new.to_basic_block()
    for ports, signature, messages in (
        (drawn.sinks, made.input_signature(), made.message_ports_in()),
        (drawn.sources, made.output_signature(), made.message_ports_out()),
    ):
        sizes = [port.item_size for port in ports if port.domain == "stream" and not port.hidden]
        assert sizes == [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
        keys = {port.key for port in ports if port.domain == "message"}
        if isinstance(top.new, gr.hier_block2):
            assert all(made.message_port_is_hier(pmt.intern(key)) for key in keys)
        else:
            assert keys == {str(port) for port in pmt.to_python(messages)} - {"system"}


def test_port_counts_follow_the_link(edit):
    editor = edit("simulated_link").set("link", antennas="2", users="3")
    assert labels(editor["air"].sinks) == ["user0", "user1", "user2", "plans"]
    assert labels(editor["base_station"].sinks) == ["antenna0", "antenna1", "symbols0", "symbols1", "symbols2"]
    assert labels(editor.set("base_station", precode="False")["base_station"].sinks) == ["antenna0", "antenna1"]


def test_the_editor_and_the_script_build_the_link_that_was_typed(edit):
    values = {"antennas": 3, "users": 5, "sample_rate": 2e5, "rows": 4, "columns": 6, "bits": 1, "schedule": "'random'"}
    values |= {"patterns": 40, "tracking_patterns": 9, "pilot_length": 64, "guard": 3, "direct_path": False}
    values |= {"method": "'auto'", "objective": "'gain'", "precoder": "'zf'", "channel": "'rician'", "snr_db": -3}
    first = risce.Link(
        antennas=3,
        users=5,
        sample_rate=2e5,
        surface={"rows": 4, "columns": 6, "bits": 1},
        training={"schedule": "random", "patterns": 40, "tracking_patterns": 9, "pilot_length": 64, "guard": 3},
        estimator={"method": "auto"},
        beamforming={"objective": "gain", "precoder": "zf"},
        simulation={"channel": "rician", "snr_db": -3, "seed": 7},
    ).replace({"training.direct_path": False})
    second = risce.Link(training={"partition": 16})
    wideband = risce.Link(training={"tones": 13}, simulation={"delay_spread": 1e-6})
    for typed, expected in (
        (values | {"seed": 7}, first),
        ({"partition": 16}, second),
        ({"tones": 13, "delay_spread": 1e-6}, wideband),
    ):
        editor = edit("replay").set("link", **typed)
        names = {"risce": risce, "self": SimpleNamespace(), "__file__": "", "risce_flowgraph": "x.grc"}
        exec(editor["link"].get_var_make(), names)  # noqa: S102
        assert editor.graph.namespace["link"] == names["link"] == expected


def test_the_menus_offer_every_choice(platform):
    menus = {"method": METHODS, "objective": OBJECTIVES, "precoder": PRECODERS, "kind": PRECODERS}
    blocks = [block for key, block in platform.blocks.items() if key.startswith("risce_")]
    fields = [field for block in blocks for field in block.parameters_data if field["id"] in menus]
    assert len(fields) > 10
    for field in fields:
        names = [ast.literal_eval(option) for option in field["options"] if not option.isidentifier()]
        assert set(names) == set(menus[field["id"]])


@pytest.mark.parametrize(
    ("block", "values", "words"),
    [
        ("link", {"antennas": "0"}, "antennas = 0: must be greater than or equal to 1"),
        ("link", {"tracking_patterns": "500"}, "must be below the full number of patterns"),
        ("link", {"changes": "{'simulation.snr': 3}"}, "did you mean 'snr_db'"),
        ("link", {"changes": "{'users.count': 3}"}, "users is not a table"),
        ("link", {"tones": "52", "pilot_length": "64"}, "does not fit"),
        ("link", {"delay_spread": "50"}, "give it in seconds"),
        ("link", {"changes": "[1]"}, "must be a dictionary"),
        ("link", {"source": "file"}, "no link file is given"),
        ("link", {"source": "file", "file": "absent.toml"}, "apps/absent.toml does not exist"),
        ("base_station", {"method": "'vmap'"}, "did you mean 'vamp'"),
        ("base_station", {"frames": "-1"}, "0 for none"),
        ("air", {"snr_db": "500"}, "snr_db = 500"),
    ],
)
def test_a_bad_value_is_explained_on_its_own_block_and_costs_no_wiring(edit, block, values, words):
    editor = edit("simulated_link")
    wiring, before = len(editor.graph.connections), {key: editor[block].params[key].value for key in values}
    assert words in editor.set(block, **values).errors(block)
    assert [other.name for other in editor.graph.blocks if not other.is_valid()] == [block]
    assert not editor.set(block, **before).errors()
    assert len(editor.graph.connections) == wiring


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("radio_source", "radio.args must name a radio"),
        ("gpio_surface", "usrp-gpio:BANK"),
        ("stepped_receiver", "needs a driver"),
        ("zmq_source", "set zmq.samples"),
    ],
)
def test_a_block_says_what_the_link_lacks(edit, kind, words):
    assert words in edit("replay").add(f"risce_{kind}", "new").errors("new")


def test_a_flowgraph_keeps_its_wiring_when_opened_without_its_link_file(edit, tmp_path):
    (copy := tmp_path / "gpio.grc").write_text((ROOT / "apps/base_station_gpio.grc").read_text())
    assert "testbed-gpio.toml does not exist" in edit(copy).errors("link")
    assert len(edit(copy).graph.connections) == len(edit("base_station_gpio").graph.connections)


def test_the_editor_follows_a_link_file_that_changes(edit, tmp_path):
    editor, file = edit("replay"), tmp_path / "link.toml"
    for antennas in (2, 5):
        file.write_text(f"antennas = {antennas}")
        assert len(editor.set("link", source="file", file=file)["sync"].sinks) == antennas


def test_a_recording_can_give_the_link(edit):
    editor = edit("replay").set("link", source="file", file="../tests/release/version1/take.sigmf-meta")
    recorded = risce.capture_source(None, ROOT / "tests/release/version1/take.sigmf-meta").link
    assert editor.graph.namespace["link"].phi.tolist() == recorded.phi.tolist()
    assert not editor.set("link", changes={"estimator.method": "ls"}).errors("link")
    changed = editor.graph.namespace["link"]
    assert (changed.settings.estimator.method, changed.phi.tolist()) == ("ls", recorded.phi.tolist())
    assert len(editor["sync"].sinks) == recorded.antennas == 2


def test_records_of_another_kind_cannot_be_connected_even_at_the_same_size(edit):
    editor = edit("simulated_headless").set("link", rows="2", columns="2").add("risce_estimator", "second")
    editor.connect("scheduler", "0", "second", "0")
    assert editor["scheduler"].sources[0].item_size == editor["second"].sinks[0].item_size
    assert "does not match" in editor.errors()


def test_the_method_menus_follow_the_registry(monkeypatch):
    texts = [path.read_text() for path in (*ROOT.glob("grc/*.yml"), *ROOT.glob("apps/*.grc"))]
    assert all(with_current_menus(text) == text for text in texts), "run python -m risce.companion.menus"
    monkeypatch.setitem(METHODS, "newcomer", Method("A new one", "als.Als"))
    with_menus = [with_current_menus(text) for text in texts if "lskrf" in text]
    assert len(with_menus) == 6
    assert all("'newcomer'" in text and yaml.safe_load(text) for text in with_menus)
