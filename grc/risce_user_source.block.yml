id: risce_user_source
label: RISCE User Source
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('user_source', locals()) }
    hide: all

inputs:
-   id: command
    domain: message
    optional: true

outputs:
-   label: user
    domain: stream
    dtype: complex
    multiplicity: ${ len(getattr(link.settings.radio, 'users', None) or range(link.users)) }
-   id: async_msgs
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: risce.user_source(${link})

documentation: |-
    The users' radio as a receiver, with an output for each of radio.users. Feed each to a Modem Receiver.

file_format: 1
