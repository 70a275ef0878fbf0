id: risce_link_monitor
label: RISCE Link Monitor
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: ${ 'none' if frames else 'part' }
-   id: compare
    label: Compare
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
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
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('link_monitor', locals()) }
    hide: all

inputs:
-   label: estimates
    domain: stream
    dtype: int
    vlen: ${ risce.companion.record_bytes(link, 'estimates') // 4 }
-   id: pattern
    domain: message
    optional: true
-   id: weights
    domain: message
    optional: true
-   id: downlink
    domain: message
    optional: true

outputs:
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

templates:
    imports: from gnuradio import risce
    make: |-
        risce.link_monitor(${link}, ${frames}, ${compare})
        % if objective() is not None:
        self.${id}.set_objective(${objective})
        % endif
        % if precoder() is not None:
        self.${id}.set_precoder(${precoder})
        % endif
    callbacks:
    - set_objective(${objective})
    - set_precoder(${precoder})

documentation: |-
    Measures each frame's NMSE, SNR, gain and sum rate. Connect metrics to a JSON Printer, reports to a ZMQ \
    Publisher, and display to a Dashboard.

    Frames: end the flowgraph after this many; 0 for no limit.

    Compare: also give the rates under a random surface and with perfect knowledge.

    Objective, Precoder: what the search with perfect knowledge aims at. Give it the Phase Optimizer's.

file_format: 1
