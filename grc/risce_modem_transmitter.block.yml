id: risce_modem_transmitter
label: RISCE Modem Transmitter
flags: [python]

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
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('modem_transmitter', locals()) }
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
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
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

templates:
    imports: from gnuradio import risce
    make: risce.modem_transmitter(${link}, ${precoder}, ${calibration})
    callbacks:
    - set_precoder(${precoder})

documentation: |-
    PDUs of bytes for each user in, precoded OFDM bursts out. It sends in each pause that the Transmitter tells of.

    Connect waiting and downlink to the Receiver's inputs of those names, and each Modem Receiver's report to \
    feedback if you can. A packet that finds its queue full is counted as lost; queues says how much room is left.

file_format: 1
