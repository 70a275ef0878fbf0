id: risce_radio_source
label: RISCE Radio Source
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('radio_source', locals()) }
    hide: all

inputs:
-   id: command
    domain: message
    optional: true

outputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   id: async_msgs
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: risce.radio_source(${link})

documentation: |-
    The base station's USRP, set up from the link's [radio] table: one multi-channel source, tuned at one \
    instant, with its reference lock checked. With args = "virtual" it is an emulator.

file_format: 1
