id: risce_json_printer
label: RISCE JSON Printer
flags: [python]

parameters:
-   id: every
    label: Every
    dtype: int
    default: '1'
    hide: ${ 'part' if every == 1 else 'none' }

inputs:
-   id: metrics
    domain: message

asserts:
- "${ every >= 1  # 1 prints every frame }"

templates:
    imports: from gnuradio import risce
    make: risce.json_printer(${every})

documentation: |-
    Prints one JSON line a frame, as `gr-risce run --json` does. Connect the metrics port of a Receiver or a \
    Link Monitor.

    Every: print only one line in this many.

file_format: 1
