id: risce_receiver
label: RISCE Receiver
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
-   id: precode
    label: Precode
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('receiver', locals()) }
    hide: all

inputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   label: symbols
    domain: stream
    dtype: complex
    multiplicity: ${ link.users if precode else 1 }
    hide: ${ not precode }
-   id: downlink
    domain: message
    optional: true
-   id: waiting
    domain: message
    optional: true

outputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas if precode else 1 }
    hide: ${ not precode }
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

asserts:
- "${ frames >= 0  # Frames is a limit, or 0 for none }"
- "${ calibration is None or len(calibration) == link.antennas  # give one ratio for each antenna }"

templates:
    imports: from gnuradio import risce
    make: risce.receiver(${link}, ${method}, ${objective}, ${precoder}, ${frames}, ${precode}, ${calibration})
    callbacks:
    - set_method(${method})
    - set_objective(${objective})
    - set_precoder(${precoder})

documentation: |-
    Frame Sync, Estimator, Phase Optimizer, Precoder and Link Monitor in one block. Send pattern to whatever \
    sets the surface.

    Precode: add a stream of symbols for each user, and a precoded output for each antenna.

    Type a variable's name into Method, Objective or Precoder to change it while running.

    waiting: a PDU of one byte for each user, which is 1 if it has data. Scheduled and Fair serve only those.

    Frames: end the flowgraph after this many; 0 for no limit.

    Calibration: each antenna's downlink channel over its uplink channel.

    Connect metrics to a JSON Printer, reports to a ZMQ Publisher, and display to a Dashboard. The estimate is \
    an ordinary PDU.

file_format: 1
