id: risce_zmq_publisher
label: RISCE ZMQ Publisher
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
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('zmq_publisher', locals()) }
    hide: all

inputs:
-   id: reports
    domain: message

templates:
    imports: from gnuradio import risce
    make: risce.zmq_publisher(${link}, ${endpoint})

documentation: |-
    Publishes a Receiver's reports by topic, for `gr-risce watch`, a ZMQ Pattern Source or your own program.

    Like `gr-risce run --publish`, it sends JSON and arrays, which GNU Radio's stock ZMQ message blocks cannot read.
    For those, connect the Receiver's metrics or estimate port to a stock ZMQ PUB Message Sink instead.

    Endpoint: a port on this computer, HOST:PORT or ipc://PATH. Left empty: the link's zmq.publish.

file_format: 1
