id: risce_capture_source
label: RISCE Capture Source
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: files
    label: Recording
    dtype: file_open
-   id: format
    label: Raw Format
    dtype: enum
    default: None
    options: [None, "'cf32'", "'sc16'", "'cs8'", "'cu8'", "'cf64'"]
    option_labels: [From the name, cf32, sc16, cs8, cu8, cf64]
    hide: part
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('capture_source', locals()) }
    hide: all

outputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }

asserts:
- "${ files.strip()  # choose a recording }"

templates:
    # The Qt Companion keeps an open flowgraph's name in its scene, `gui`, and sets `grc_file_path` only later.
    imports: |-
        from gnuradio import risce
        risce_flowgraph = ${repr(str(getattr(getattr(id._param.parent_flowgraph, 'gui', None), 'filename', None) or id._param.parent_flowgraph.grc_file_path))}
    make: |-
        % if str(files).startswith(("'", '"')):
        risce.capture_source(
            ${link}, risce.companion.file_in_script(__file__, risce_flowgraph, ${files}), ${format}, ${repeat})
        % else:
        risce.capture_source(${link}, ${files}, ${format}, ${repeat})
        % endif

documentation: |-
    A recording's antennas, as fast as they are taken.

    Recording: SigMF, WAV, .npy, a File Meta Sink's file, or raw interleaved samples. A name typed here is \
    relative to the flowgraph; one from a Parameter, to the working folder. The link must be the recording's: a \
    Link block can load it from a SigMF file.

file_format: 1
