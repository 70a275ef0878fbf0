id: risce_symbol_source
label: RISCE Symbol Source
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('symbol_source', locals()) }
    hide: all

inputs:
-   id: weights
    domain: message

outputs:
-   label: symbols
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }

templates:
    imports: from gnuradio import risce
    make: risce.symbol_source(${link})

documentation: |-
    Bursts of QPSK for the simulated downlink: one after the first weights message, and after every 16th from \
    then on. Feed both the precoder and an SINR Meter.

file_format: 1
