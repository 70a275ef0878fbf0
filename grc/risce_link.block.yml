id: risce_link
label: RISCE Link
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
-   id: source
    label: Source
    dtype: enum
    default: typed
    options: [typed, file]
    option_labels: [Typed in, Link file]
    hide: part
-   id: file
    label: Link File
    dtype: file_open
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
    hide: ${ 'none' if source == 'typed' else 'all' }
-   id: users
    label: Users
    dtype: int
    default: '2'
    hide: ${ 'none' if source == 'typed' else 'all' }
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: '1e6'
    hide: ${ 'none' if source == 'typed' else 'all' }
-   id: rows
    label: Surface Rows
    dtype: int
    default: '8'
    hide: ${ 'none' if source == 'typed' else 'all' }
-   id: columns
    label: Surface Columns
    dtype: int
    default: '8'
    hide: ${ 'none' if source == 'typed' else 'all' }
-   id: bits
    label: Phases
    dtype: raw
    default: None
    options: [None, '1', '2', '3', '4']
    option_labels: [Continuous, 1 bit, 2 bits, 3 bits, 4 bits]
    hide: ${ 'none' if source == 'typed' else 'all' }
-   id: schedule
    label: Schedule
    dtype: raw
    default: "'auto'"
    category: Training
    options: ["'auto'", "'dft'", "'hadamard'", "'random'"]
    option_labels: [Auto, DFT, Hadamard, Random]
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: patterns
    label: Patterns
    dtype: raw
    default: None
    category: Training
    hide: ${ 'all' if source == 'file' else 'none' if patterns else 'part' }
-   id: tracking_patterns
    label: Tracking Patterns
    dtype: raw
    default: None
    category: Training
    hide: ${ 'all' if source == 'file' else 'none' if tracking_patterns else 'part' }
-   id: partition
    label: Partition
    dtype: raw
    default: None
    category: Training
    hide: ${ 'all' if source == 'file' else 'none' if partition else 'part' }
-   id: pilot_length
    label: Pilot Length
    dtype: raw
    default: None
    category: Training
    hide: ${ 'all' if source == 'file' else 'none' if pilot_length else 'part' }
-   id: guard
    label: Guard
    dtype: int
    default: '8'
    category: Training
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: direct_path
    label: Direct Path
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Training
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: method
    label: Method
    dtype: raw
    default: "'als'"
    category: Receiver
    options: ["'als'", "'vamp'", "'lskrf'", "'ls'", "'sparse'", "'auto'"]
    option_labels: [ALS, VAMP, LSKRF, Least squares, Sparse, Auto]
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: objective
    label: Objective
    dtype: raw
    default: "'rate'"
    category: Receiver
    options: ["'rate'", "'gain'", "'scheduled'", "'fair'"]
    option_labels: [Sum rate, Gain, Scheduled, Fair]
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: precoder
    label: Precoder
    dtype: raw
    default: "'mmse'"
    category: Receiver
    options: ["'mrt'", "'zf'", "'mmse'"]
    option_labels: [MRT, ZF, MMSE]
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: channel
    label: Channel
    dtype: raw
    default: "'rayleigh'"
    category: Simulation
    options: ["'rayleigh'", "'rician'"]
    option_labels: [Rayleigh, Rician]
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
    category: Simulation
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    category: Simulation
    hide: ${ 'part' if source == 'typed' else 'all' }
-   id: tones
    label: Tones
    dtype: int
    default: '1'
    category: Training
    hide: ${ 'all' if source == 'file' else 'part' if tones == 1 else 'none' }
-   id: delay_spread
    label: Delay Spread (s)
    dtype: real
    default: '0'
    category: Simulation
    hide: ${ 'all' if source == 'file' else 'none' if delay_spread else 'part' }
-   id: changes
    label: Other Keys
    dtype: raw
    default: '{}'
    hide: ${ 'none' if changes else 'part' }
-   id: check
    label: Check
    dtype: ${ risce.companion.check('link', locals()) }
    hide: all

value: ${ risce.companion.link_in_editor(locals()) }

templates:
    # The Qt Companion keeps an open flowgraph's name in its scene, `gui`, and sets `grc_file_path` only later.
    imports: |-
        from gnuradio import risce
        risce_flowgraph = ${repr(str(getattr(getattr(id._param.parent_flowgraph, 'gui', None), 'filename', None) or id._param.parent_flowgraph.grc_file_path))}
    var_make: |-
        % if source == 'file':
        self.${id} = ${id} = risce.companion.link_in_script(
            self, __file__, risce_flowgraph, ${file}, {}, ${changes or None})
        % else:
        self.${id} = ${id} = risce.companion.link_in_script(self, __file__, risce_flowgraph, None, {
            'antennas': ${antennas or None},
            'users': ${users or None},
            'sample_rate': ${sample_rate or None},
            'surface.rows': ${rows or None},
            'surface.columns': ${columns or None},
            'surface.bits': ${bits or None},
            'training.schedule': ${schedule or None},
            'training.patterns': ${patterns or None},
            'training.tracking_patterns': ${tracking_patterns or None},
            'training.partition': ${partition or None},
            'training.pilot_length': ${pilot_length or None},
            'training.guard': ${guard or None},
            'training.direct_path': ${direct_path or None},
            'training.tones': ${tones or None},
            'estimator.method': ${method or None},
            'beamforming.objective': ${objective or None},
            'beamforming.precoder': ${precoder or None},
            'simulation.channel': ${channel or None},
            'simulation.snr_db': ${snr_db or None},
            'simulation.seed': ${seed or None},
            'simulation.delay_spread': ${delay_spread or None},
        }, ${changes or None})
        % endif

documentation: |-
    The description that every RISCE block shares. Give this block the ID "link", which the others look for. \
    Their port counts follow it.

    Link File: a TOML link file, or a SigMF recording that holds a link. Files are relative to the flowgraph.

    Patterns: None trains enough for any channel. The Sparse and Auto methods need far fewer on a line-of-sight \
    link.

    Tracking Patterns: train with this many once the hop to the base station is known. None always trains in \
    full.

    Partition: train sub-surfaces of this many elements in turn. None trains the whole surface at once.

    Tones: for each user, across the band. With more than 1, the link estimates and precodes every subcarrier.

    Delay Spread: the RMS of each simulated hop, such as 50e-9. Make the Guard at least four times as long.

    Other Keys: any key of a link file, over those typed or loaded, such as {"simulation.direct_db": 10, \
    "training.tracking_patterns": 16}.

    The link is fixed once the flowgraph runs. Give a slider to the Channel Emulator or the Receiver instead.

file_format: 1
