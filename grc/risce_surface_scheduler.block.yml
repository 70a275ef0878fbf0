id: risce_surface_scheduler
label: RISCE Surface Scheduler
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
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
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('surface_scheduler', locals()) }
    hide: all

inputs:
-   id: pattern
    domain: message
    optional: true

outputs:
-   label: plans
    domain: stream
    dtype: byte
    vlen: ${ risce.companion.record_bytes(link, 'plans') }
-   id: pause
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: |-
        risce.surface_scheduler(${link}, ${lock_step}, ${real_time})
        self.${id}.set_paused(${paused})
    callbacks:
    - set_paused(${paused})

documentation: |-
    One plan a frame for the Channel Emulator: the link's training, with the newest pattern in the hold slots.

    Lock Step: wait for the receiver's answers, which makes a simulation repeatable. Turn it off unless pattern \
    comes from a receiver in this flowgraph.

    Real Time: keep to the link's sample rate. No Throttle block is needed.

file_format: 1
