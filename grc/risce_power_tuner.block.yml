id: risce_power_tuner
label: RISCE Power Tuner
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: stream
    label: Stream
    dtype: enum
    default: "'complex'"
    options: ["'complex'", "'power'", "'db'"]
    option_labels: [Complex samples, Linear power, Power in dB]
    option_attributes:
        port: [complex, float, float]
-   id: seek
    label: Seek
    dtype: enum
    default: "'peak'"
    options: ["'peak'", "'null'"]
    option_labels: [Peak, 'Null']
-   id: readings
    label: Readings
    dtype: int
    default: '0'
-   id: samples
    label: Items a Reading
    dtype: int
    default: '4096'
-   id: sample_rate
    label: Stream's Rate
    dtype: raw
    default: None
    hide: part
-   id: settle
    label: Settle (s)
    dtype: raw
    default: None
    hide: part
-   id: timeout
    label: Time-out (s)
    dtype: real
    default: '10'
    hide: part
-   id: log
    label: Log
    dtype: file_save
    default: ''
-   id: save_pattern
    label: Save Pattern
    dtype: file_save
    default: ''
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('power_tuner', locals()) }
    hide: all

inputs:
-   domain: stream
    dtype: ${ stream.port }

outputs:
-   id: metrics
    domain: message
    optional: true

asserts:
- ${ readings >= 0 }

templates:
    imports: from gnuradio import risce
    make: >-
        risce.power_tuner(${link}, ${stream}, ${seek}, ${readings}, ${samples}, ${sample_rate}, ${settle}, ${timeout},
        ${log}, ${save_pattern})

documentation: |-
    Finds the surface's best pattern from the power of any stream. It steps the link's surface.driver, takes each \
    reading from items received after the acknowledgement, and leaves the surface on the best pattern.

    Readings: 0 gives two for each element, and at least 32.

    Stream's Rate: None is the link's.

    Settle: the wait after each acknowledgement. It must cover every filter, average and buffer on the way. None \
    is the link's radio.settle; or else 0.5 ms behind a Radio Source at the link's rate, and 0.1 s otherwise.

    Log: a table for `gr-risce fit`. If it exists, the search goes on from it. Files are relative to the working \
    folder.

file_format: 1
