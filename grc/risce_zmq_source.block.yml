id: risce_zmq_source
label: RISCE ZMQ Source
flags: [python, throttle]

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
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('zmq_source', locals()) }
    hide: all

outputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }

templates:
    imports: from gnuradio import risce
    make: risce.zmq_source(${link}, ${endpoint})

documentation: |-
    The antennas' samples, from one stock ZMQ PUB Sink or ZMQ PUSH Sink whose vector length is the number of \
    antennas. It counts gaps and waits for a sender that is absent.

    Endpoint: a port on this computer, HOST:PORT or ipc://PATH. Left empty: the link's zmq.samples.

file_format: 1
