id: risce_downlink_air
label: RISCE Downlink Air
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('downlink_air', locals()) }
    hide: all

inputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   id: channel
    domain: message

outputs:
-   label: user
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }

templates:
    imports: from gnuradio import risce
    make: risce.downlink_air(${link})

documentation: |-
    The air from a Modem Transmitter to the users' antennas, with each user's own clock, oscillator and noise. \
    Connect the Channel Emulator's channel to it.

file_format: 1
