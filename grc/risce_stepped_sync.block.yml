id: risce_stepped_sync
label: RISCE Stepped Sync
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('stepped_sync', locals()) }
    hide: all

inputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   id: pattern
    domain: message
    optional: true

outputs:
-   label: frames
    domain: stream
    dtype: short
    vlen: ${ risce.companion.record_bytes(link, 'frames') // 2 }
-   id: pause
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: risce.stepped_sync(${link})

documentation: |-
    Frame Sync for a surface that takes milliseconds to switch. It steps the link's surface.driver, and takes \
    each slot from samples received after the acknowledgement.

file_format: 1
