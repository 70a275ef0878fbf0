id: risce_transmitter
label: RISCE Transmitter
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '1.0'
    hide: part
-   id: lock_step
    label: Lock Step
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: real_time
    label: Real Time
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: paused
    label: Paused
    dtype: bool
    default: 'False'
    options: ['True', 'False', paused]
    option_labels: ['Yes', 'No', Variable "paused"]
    hide: part
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('transmitter', locals()) }
    hide: all

inputs:
-   id: pattern
    domain: message
    optional: true

outputs:
-   label: user
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }
-   label: plans
    domain: stream
    dtype: byte
    vlen: ${ risce.companion.record_bytes(link, 'plans') }
-   id: pause
    domain: message
    optional: true

asserts:
- "${ amplitude > 0  # at 0 the users send nothing }"

templates:
    imports: from gnuradio import risce
    make: |-
        risce.transmitter(${link}, ${amplitude}, ${lock_step}, ${real_time})
        self.${id}.set_paused(${paused})
    callbacks:
    - set_amplitude(${amplitude})
    - set_paused(${paused})

documentation: |-
    The users' pilots and the surface's scheduler in one block. Connect all outputs to a Channel Emulator, and \
    the Receiver's pattern back to this block.

    Lock Step: wait for the receiver's answers, which makes a simulation repeatable. Turn it off unless pattern \
    comes from a receiver in this flowgraph.

    Real Time: keep to the link's sample rate. No Throttle block is needed.

file_format: 1
