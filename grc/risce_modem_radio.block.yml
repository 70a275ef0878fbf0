id: risce_modem_radio
label: RISCE Modem Radio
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
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('modem_radio', locals()) }
    hide: all

inputs:
-   id: user
    domain: message
    multiplicity: ${ link.users }
    optional: true
-   id: pause
    domain: message
-   id: feedback
    domain: message
    optional: true

outputs:
-   id: waiting
    domain: message
    optional: true
-   id: queues
    domain: message
    optional: true
-   id: downlink
    domain: message
    optional: true

asserts:
- "${ calibration is None or len(calibration) == link.antennas  # give one ratio for each antenna }"
- "${ not link.settings.radio or link.settings.radio.downlink_samples  # frames must leave time for a downlink }"
- "${ calibration is not None or getattr(link.settings.radio, 'calibration', None) != 'start'  # name a file from gr-risce calibrate }"

templates:
    imports: from gnuradio import risce
    make: risce.modem_radio(${link}, ${precoder}, ${calibration})
    callbacks:
    - set_precoder(${precoder})

documentation: |-
    A Modem Transmitter in front of the base station's radio. It sends PDUs of bytes to each user, in each pause \
    that the GPIO Surface or the Stepped Receiver tells of.

    Connect waiting and downlink to the Receiver's inputs of those names, and each Modem Receiver's report to \
    feedback if you can. A packet that finds its queue full is counted as lost; queues says how much room is left.

    Calibration: None reads the file that radio.calibration names.

    With a real radio this transmits. It needs radio.frequency and radio.downlink_gain.

file_format: 1
