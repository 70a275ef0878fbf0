id: risce_modem_receiver
label: RISCE Modem Receiver
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('modem_receiver', locals()) }
    hide: all

inputs:
-   label: antenna
    domain: stream
    dtype: complex

outputs:
-   id: packets
    domain: message
    optional: true
-   id: report
    domain: message
    optional: true

asserts:
- "${ 0 <= user < link.users  # users count from 0 }"

templates:
    imports: from gnuradio import risce
    make: risce.modem_receiver(${link}, ${user})

documentation: |-
    One user's antenna in, its checked packets out as PDUs of bytes. It needs no clock from the base station.

    After each burst, report has a PDU of its constellation, with the measured SINR and the packets delivered and \
    lost. A QT GUI Constellation Sink of the type Complex Message draws it.

file_format: 1
