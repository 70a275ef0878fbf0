id: risce_pilot_source
label: RISCE Pilot Source
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '1.0'
    hide: part
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: ${ 'none' if users else 'part' }
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('pilot_source', locals()) }
    hide: all

outputs:
-   label: user
    domain: stream
    dtype: complex
    multiplicity: ${ len(users) if users else link.users }

asserts:
- "${ amplitude > 0  # at 0 the users send nothing }"
- "${ all(0 <= user < link.users for user in users or ())  # Users lists numbers from 0 }"

templates:
    imports: from gnuradio import risce
    make: risce.pilot_source(${link}, ${amplitude}, ${users})
    callbacks:
    - set_amplitude(${amplitude})

documentation: |-
    Each user's pilot, without end: a tone, or a comb of them. Amplitude is its RMS.

    Users: a list of those to send for, counted from 0; None for all. In front of a User Radio, write \
    link.settings.radio.users.

file_format: 1
