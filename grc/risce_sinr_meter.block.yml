id: risce_sinr_meter
label: RISCE SINR Meter
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('sinr_meter', locals()) }
    hide: all

inputs:
-   label: symbols
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }
-   label: received
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }

outputs:
-   id: downlink
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: risce.sinr_meter(${link})

documentation: |-
    Measures each user's SINR from the symbols sent and those received. Connect downlink to the Receiver or the \
    Link Monitor, and the Dashboard shows the constellations.

file_format: 1
