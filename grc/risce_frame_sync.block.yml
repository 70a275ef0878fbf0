id: risce_frame_sync
label: RISCE Frame Sync
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('frame_sync', locals()) }
    hide: all

inputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }

outputs:
-   label: frames
    domain: stream
    dtype: short
    vlen: ${ risce.companion.record_bytes(link, 'frames') // 2 }

templates:
    imports: from gnuradio import risce
    make: risce.frame_sync(${link})

documentation: |-
    Finds the frames in the antennas' samples, removes each user's frequency offset, and despreads the pilots. \
    One record a frame goes to the Estimator; a dropped frame's record gives the cause.

file_format: 1
