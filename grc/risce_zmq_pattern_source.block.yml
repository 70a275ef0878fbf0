id: risce_zmq_pattern_source
label: RISCE ZMQ Pattern Source
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: endpoint
    label: Endpoint
    dtype: string
    hide: ${ 'none' if endpoint else 'part' }
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('zmq_pattern_source', locals()) }
    hide: all

outputs:
-   id: pattern
    domain: message

templates:
    imports: from gnuradio import risce
    make: risce.zmq_pattern_source(${link}, ${endpoint})

documentation: |-
    The patterns that a receiver in another process publishes. Connect it to a Transmitter without Lock Step.

    Endpoint: a port on this computer, HOST:PORT or ipc://PATH. Left empty: the link's zmq.publish.

file_format: 1
