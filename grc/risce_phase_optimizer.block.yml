id: risce_phase_optimizer
label: RISCE Phase Optimizer
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: objective
    label: Objective
    dtype: raw
    default: None
    options: [None, "'rate'", "'gain'", "'scheduled'", "'fair'", objective]
    option_labels: [As in the link, Sum rate, Gain, Scheduled, Fair, Variable "objective"]
    hide: ${ 'none' if objective else 'part' }
-   id: precoder
    label: Precoder
    dtype: raw
    default: None
    options: [None, "'mrt'", "'zf'", "'mmse'", precoder]
    option_labels: [As in the link, MRT, ZF, MMSE, Variable "precoder"]
    hide: ${ 'none' if precoder else 'part' }
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('phase_optimizer', locals()) }
    hide: all

inputs:
-   label: estimates
    domain: stream
    dtype: int
    vlen: ${ risce.companion.record_bytes(link, 'estimates') // 4 }
-   id: waiting
    domain: message
    optional: true

outputs:
-   id: pattern
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: risce.phase_optimizer(${link}, ${objective}, ${precoder})
    callbacks:
    - set_objective(${objective})
    - set_precoder(${precoder})

documentation: |-
    Works out the surface's next pattern from the newest estimate.

    Objective: Sum rate raises the rate under the chosen Precoder; Gain raises the received power. Scheduled \
    also chooses the users and their powers, for the highest sum rate, and Fair does so that no user starves. \
    Type a variable's name into either field to change it while running.

    waiting: a PDU of one byte for each user, which is 1 if it has data. Scheduled and Fair serve only those.

file_format: 1
