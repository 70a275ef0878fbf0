id: risce_estimator
label: RISCE Estimator
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: method
    label: Method
    dtype: raw
    default: None
    options: [None, "'als'", "'vamp'", "'lskrf'", "'ls'", "'sparse'", "'auto'", method]
    option_labels: [As in the link, ALS, VAMP, LSKRF, Least squares, Sparse, Auto, Variable "method"]
    hide: ${ 'none' if method else 'part' }
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('estimator', locals()) }
    hide: all

inputs:
-   label: frames
    domain: stream
    dtype: short
    vlen: ${ risce.companion.record_bytes(link, 'frames') // 2 }

outputs:
-   label: estimates
    domain: stream
    dtype: int
    vlen: ${ risce.companion.record_bytes(link, 'estimates') // 4 }
-   id: estimate
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: risce.estimator(${link}, ${method})
    callbacks:
    - set_method(${method})

documentation: |-
    Estimates both hops and the direct path from each frame, and tracks them if the link has Tracking Patterns. \
    Connect estimates to a Phase Optimizer and a Link Monitor. Each good estimate also leaves as a PDU.

    Method: ALS suits any channel, Sparse needs few patterns on a line-of-sight link, and Auto picks from the \
    data. Type a variable's name into it to change it while running.

file_format: 1
