"""run, simulate and control as the user starts them."""

import json
import re
import runpy
import signal
import subprocess
import sys

import numpy as np
import pytest
import zmq

from risce import Link
from risce._sockets import write_keys
from risce.network.messages import encode_report
from risce.reporting.reports import Report
from support import ROOT, assert_refused, cli

ENDURANCE = ROOT / "benchmarks/endurance.py"


def stop(process):
    process.terminate()
    out, err = process.communicate(timeout=30)
    assert process.returncode == 0 and "Traceback" not in err
    return out


def next_header(subscriber, wanted):
    for _ in range(2000):
        if wanted(header := json.loads(subscriber.recv_multipart()[1])):
            return header
    raise AssertionError(header)


def test_the_loop_closes_again_after_either_end_is_killed(folder, launch, peer):
    def steered_and_short(line):
        return line["good"] and line["short"] and line["pattern"] and line["gain_db"] > 3 and line["nmse_db"] < -15

    text = re.sub(r"= (555\d)", r'= "ipc://\1"', (ROOT / "examples/split.toml").read_text())
    (link := folder / "link.toml").write_text(text + "[training]\ntracking_patterns = 24\n")
    publish = Link.load(link).settings.zmq.publish
    metrics = peer(zmq.SUB, connect=publish, subscribe=b"metrics")
    receiver, radio = launch("run", link, "--headless"), launch("simulate", link)
    next_header(metrics, steered_and_short)

    receiver.kill()
    receiver.wait()
    metrics = peer(zmq.SUB, connect=publish, subscribe=b"metrics")
    receiver = launch("run", link, "--headless", "--json")
    first = next(line for line in map(json.loads, receiver.stdout) if not line["dropped"])
    assert first["good"] and not first["short"] and first["pattern"] == 0
    next_header(metrics, steered_and_short)
    stop(receiver)

    receiver, status = launch("run", link, "--headless"), peer(zmq.SUB, connect=publish, subscribe=b"status")
    next_header(status, lambda status: status["good"])
    radio.kill()
    next_header(status, lambda status: "start the other end" in (status["advice"] or ""))
    radio = launch("simulate", link, "--seed", 1)
    next_header(status, lambda status: status["counters"]["sender_restarts"] == 1)
    next_header(peer(zmq.SUB, connect=publish, subscribe=b"metrics"), steered_and_short)

    receiver.send_signal(signal.SIGSTOP)
    assert "Stopped" in stop(radio)
    receiver.send_signal(signal.SIGCONT)
    assert "1 sender restarts" in " ".join(stop(receiver).split())
    assert list(folder.iterdir()) == [link]


def test_control_and_the_documented_reader(folder, launch, peer):
    def ask(**request):
        client.send_json({"version": 1} | request)
        return client.recv_json()

    control, publish = f"ipc://{folder}/control", f"ipc://{folder}/results"
    (link := folder / "link.toml").write_text("sample_rate = 200e3")
    receiver = launch("run", link, "--headless", "--control", control, "--publish", publish)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/zeromq.md").read_text(), re.S)
    assert len(code.splitlines()) <= 10
    alone = "import sys; sys.modules.update(gnuradio=None, pmt=None, risce=None)\n"
    reader = launch("-c", alone + code.replace("tcp://127.0.0.1:5556", publish), command=[sys.executable])
    assert re.fullmatch(r"\d+ True \(64, 4, 2\) \S+\n", reader.stdout.readline())

    client, metrics = peer(zmq.REQ, connect=control), peer(zmq.SUB, connect=publish, subscribe=b"metrics")
    for key, value in {"method": "ls", "precoder": "zf", "objective": "gain"}.items():
        assert ask(command="set", key=key, value=value)["status"][key] == value
    assert json.loads(cli("control", control, "snr_db", "-2.5").stdout)["simulated_snr_db"] == -2.5
    next_header(metrics, lambda line: line["method"] == "ls" and line["snr_db"] < 0)
    assert "did you mean 'vamp'" in ask(command="set", key="method", value="vmap")["error"]
    assert "true or false" in ask(command="set", key="paused", value="no")["error"]
    assert "version 2" in ask(version=2, command="status")["error"]
    client.send_multipart([b"two", b"parts"])
    assert "JSON object" in client.recv_json()["error"]
    peer(zmq.DEALER, connect=control).send(bytes(2**20))
    assert_refused(cli("control", control, "colour", "red"), "choose from")
    assert ask(command="status")["status"]["counters"]["refused_requests"] == 5
    stop(receiver)


def test_control_with_keys(folder, endpoint, launch):
    (server, server_secret), (client, client_secret) = (write_keys(folder / name, False) for name in "ab")
    keys = "--secret-key", server_secret, "--allow", client
    receiver = launch("run", "--headless", "--samples", f"ipc://{folder}/absent", "--control", endpoint, *keys)
    assert "Control on" in receiver.stderr.readline()
    status = json.loads(cli("control", endpoint, "--server-key", server, "--secret-key", client_secret).stdout)
    assert not status["locked"] and "absent" in status["advice"]
    for stranger in ((), ("--server-key", server, "--secret-key", server_secret)):
        assert_refused(cli("control", endpoint, "--timeout", 0.3, *stranger), endpoint, "key")
    stop(receiver)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("run", "--headless", "--control", "tcp://*:*"), "--insecure"),
        (("run", "--samples", "ipc:///nowhere/a", "--seed", 1), "simulate"),
        (("simulate", "--samples", "ipc:///nowhere/a"), "cannot listen"),
        (("control", "ipc:///nowhere/a", "method"), "value"),
    ],
)
def test_refusals(arguments, words):
    assert_refused(cli(*arguments), words)


def test_endurance_in_short():
    arguments = sys.executable, ENDURANCE, "--seconds", "6", "--sample-rate", "300e3"
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=110)
    assert result.returncode == 0 and result.stdout.count("ok ") == 7, result.stdout + result.stderr


def test_the_endurance_checks_can_fail():
    script = runpy.run_path(ENDURANCE)
    truth, counters = np.ones((2, 2, 2)), {"malformed_messages": 0, "oversized_messages": 0, "sender_restarts": 1}
    status = {"good": 6, "flagged": 0, "dropped": {}, "counters": counters}
    findings = script["Findings"]([script["Sender"](0, truth, range(10))], memory_mb=[0, 10, 20, 30], status=status)
    for frame in range(6):
        fields = {"frame": frame + 1, "count": 1, "good": True, "start_sample": 0, "predicted_nmse": 1e-3}
        findings.read(encode_report(Report("metrics", fields)))
        findings.read(encode_report(Report("estimate", fields, {"cascade": truth * (1 if frame else 1.2)})))
    assert [passed for passed, _ in findings.checks()] == [False] * 7 and findings.bad == 1
