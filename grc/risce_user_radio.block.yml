id: risce_user_radio
label: RISCE User Radio
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('user_radio', locals()) }
    hide: all

inputs:
-   label: user
    domain: stream
    dtype: complex
    multiplicity: ${ len(link.settings.radio and link.settings.radio.users or range(link.users)) }

templates:
    imports: from gnuradio import risce
    make: risce.user_radio(${link})

documentation: |-
    The users' USRP, set up from the link's [radio] table, with one input for each of radio.users. A magnitude \
    of 1 becomes radio.amplitude, and nothing exceeds that. In a wideband link the pilots' peak \
    becomes radio.amplitude instead, so leave the Pilot Source's Amplitude at 1.

    With a real radio this transmits. It needs radio.frequency and radio.tx_gain.

file_format: 1
