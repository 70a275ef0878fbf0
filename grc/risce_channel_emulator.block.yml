id: risce_channel_emulator
label: RISCE Channel Emulator
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if snr_db is None else 'none' }
-   id: check
    label: Check
    dtype: ${ __import__('gnuradio.risce').risce.companion.check('channel_emulator', locals()) }
    hide: all

inputs:
-   label: user
    domain: stream
    dtype: complex
    multiplicity: ${ link.users }
-   label: plans
    domain: stream
    dtype: byte
    vlen: ${ risce.companion.record_bytes(link, 'plans') }

outputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ link.antennas }
-   id: truth
    domain: message
    optional: true
-   id: channel
    domain: message
    optional: true

templates:
    imports: from gnuradio import risce
    make: |-
        risce.channel_emulator(${link})
        % if snr_db() is not None:
        self.${id}.set_snr_db(${snr_db})
        % endif
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    The air and the surface, as the link's [simulation] and [faults] tables describe them. The true channels \
    travel on in a risce_frame tag, and leave by truth for a Downlink Emulator. A Downlink Air block takes channel.

    SNR (dB): None takes the link's. Type a variable's name into it to change it while running.

file_format: 1
