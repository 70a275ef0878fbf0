id: risce_downlink_radio
label: RISCE Downlink Radio
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: precoder
    label: Precoder
    dtype: raw
    default: None
    options: [None, "'mrt'", "'zf'", "'mmse'", precoder]
    option_labels: [As in the link, MRT, ZF, MMSE, Variable "precoder"]
    hide: ${ 'none' if precoder else 'part' }
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('downlink_radio', locals()) }
    hide: all

inputs:
-   label: symbols
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }
-   id: pause
    domain: message

outputs:
-   id: downlink
    domain: message
    optional: true

asserts:
- "${ calibration is None or len(calibration) == link.antennas  # give one ratio for each antenna }"
- "${ not link.settings.radio or link.settings.radio.downlink_samples  # frames must leave time for a downlink }"
- "${ calibration is not None or getattr(link.settings.radio, 'calibration', None) != 'start'  # name a file from gr-risce calibrate }"

templates:
    imports: from gnuradio import risce
    make: risce.downlink_radio(${link}, ${precoder}, ${calibration})
    callbacks:
    - set_precoder(${precoder})

documentation: |-
    The base station's transmitter. In each pause it precodes radio.downlink_samples symbols and sends them as a \
    timed burst. With the virtual radio, what the users receive leaves by downlink.

    Calibration: None reads the file that radio.calibration names.

    With a real radio this transmits. It needs radio.frequency and radio.downlink_gain.

file_format: 1
