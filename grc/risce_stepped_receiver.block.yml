id: risce_stepped_receiver
label: RISCE Stepped Receiver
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
-   id: objective
    label: Objective
    dtype: raw
    default: None
    options: [None, "'rate'", "'gain'", "'scheduled'", "'fair'", objective]
    option_labels: [As in the link, Sum rate, Gain, Scheduled, Fair, Variable "objective"]
    hide: ${ 'none' if objective else 'part' }
-   id: precoder
    label: Precoder
    dtype: raw
    default: None
    options: [None, "'mrt'", "'zf'", "'mmse'", precoder]
    option_labels: [As in the link, MRT, ZF, MMSE, Variable "precoder"]
    hide: ${ 'none' if precoder else 'part' }
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: ${ 'none' if frames else 'part' }
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('stepped_receiver', locals()) }
    hide: all

inputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   id: downlink
    domain: message
    optional: true
-   id: waiting
    domain: message
    optional: true

outputs:
-   id: pattern
    domain: message
    optional: true
-   id: weights
    domain: message
    optional: true
-   id: estimate
    domain: message
    optional: true
-   id: metrics
    domain: message
    optional: true
-   id: reports
    domain: message
    optional: true
-   id: display
    domain: message
    optional: true
-   id: pause
    domain: message
    optional: true

asserts:
- "${ frames >= 0  # Frames is a limit, or 0 for none }"
- "${ calibration is None or len(calibration) == link.antennas  # give one ratio for each antenna }"

templates:
    imports: from gnuradio import risce
    make: risce.stepped_receiver(${link}, ${method}, ${objective}, ${precoder}, ${frames}, ${calibration})
    callbacks:
    - set_method(${method})
    - set_objective(${objective})
    - set_precoder(${precoder})

documentation: |-
    The Receiver for a surface that takes milliseconds to switch. It drives the link's surface.driver itself, so \
    its loop is closed already. Feed it straight from a Radio Source. For a downlink, connect pause to a \
    Downlink Radio.

    Type a variable's name into Method, Objective or Precoder to change it while running.

    Frames: end the flowgraph after this many; 0 for no limit.

    Calibration: each antenna's downlink channel over its uplink channel.

    Connect metrics to a JSON Printer, reports to a ZMQ Publisher, and display to a Dashboard. The estimate is \
    an ordinary PDU.

file_format: 1
