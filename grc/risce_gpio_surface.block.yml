id: risce_gpio_surface
label: RISCE GPIO Surface
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('gpio_surface', locals()) }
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
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   id: command
    domain: message
-   id: pause
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: risce.gpio_surface(${link})

documentation: |-
    Switches the surface from a USRP's pins by timed commands. Put it between the Radio Source and the Receiver, \
    with command back to the source and the Receiver's pattern back to this block. For a downlink, connect pause \
    to a Downlink Radio.

file_format: 1
