id: risce_downlink_emulator
label: RISCE Downlink Emulator
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('downlink_emulator', locals()) }
    hide: all

inputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   id: truth
    domain: message

outputs:
-   label: received
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }

templates:
    imports: from gnuradio import risce
    make: risce.downlink_emulator(${link})

documentation: |-
    Carries precoded samples to the users, over the transpose of the channel that arrives on truth from the \
    Channel Emulator.

file_format: 1
