id: risce_precoder
label: RISCE Precoder
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: kind
    label: Precoder
    dtype: raw
    default: None
    options: [None, "'mrt'", "'zf'", "'mmse'", precoder]
    option_labels: [As in the link, MRT, ZF, MMSE, Variable "precoder"]
    hide: ${ 'none' if kind else 'part' }
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part
-   id: streams
    label: Streams
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('precoder', locals()) }
    hide: all

inputs:
-   label: symbols
    domain: stream
    dtype: complex
    multiplicity: ${ link.users if streams else 1 }
    hide: ${ not streams }
-   id: pattern
    domain: message

outputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas if streams else 1 }
    hide: ${ not streams }
-   id: weights
    domain: message
    optional: true

asserts:
- "${ calibration is None or len(calibration) == link.antennas  # give one ratio for each antenna }"

templates:
    imports: from gnuradio import risce
    make: risce.precoder(${link}, ${kind}, ${calibration})
    callbacks:
    - set_kind(${kind})

documentation: |-
    Precodes the users' symbols with weights from the newest pattern message. Symbols wait for the first.

    Streams: No leaves only the weights message.

    Calibration: each antenna's downlink channel over its uplink channel.

    Type a variable's name into Precoder to change it while running.

file_format: 1
