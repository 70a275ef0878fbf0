"""A flowgraph's results and controls over ZeroMQ."""

import threading

import zmq

from risce._sockets import Access, listening
from risce.flowgraphs.base import Flowgraph
from risce.network.control import MAX_REQUEST_BYTES, ControlServer
from risce.network.publisher import Publisher


def add_sockets(flowgraph: Flowgraph) -> dict[str, str]:
    """Listen where the link's [zmq] table says until the flowgraph has stopped. Return the endpoints by key."""
    settings = flowgraph.link.settings.zmq
    endpoints = {}
    if settings.control:
        endpoints["control"] = _add_control(flowgraph, settings.control)
    if settings.publish:
        publisher = Publisher(flowgraph.link, settings.publish)
        flowgraph.resources.callback(publisher.close)
        flowgraph.reporter.subscribe(publisher.publish)
        endpoints["publish"] = publisher.endpoint
    return endpoints


def _add_control(flowgraph: Flowgraph, endpoint: str) -> str:
    settings = flowgraph.link.settings.zmq
    resources = flowgraph.resources
    access = Access(settings.secret_key, settings.allow, settings.insecure)
    router = resources.enter_context(listening(zmq.ROUTER, endpoint, access, MAX_REQUEST_BYTES))
    endpoint = router.getsockopt_string(zmq.LAST_ENDPOINT)
    server = ControlServer(flowgraph.reporter.status, flowgraph.controls, flowgraph.control)
    stop = threading.Event()
    flowgraph.reporter.status_sources.append(lambda: {"counters": {"refused_requests": server.refused}})
    thread = threading.Thread(target=server.serve, args=(router, stop), name="risce control", daemon=True)
    thread.start()
    resources.callback(thread.join)
    resources.callback(stop.set)
    return endpoint
