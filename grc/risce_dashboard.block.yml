id: risce_dashboard
label: RISCE Dashboard
flags: [python, need_qt_gui]

parameters:
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: display
    domain: message

templates:
    imports: from gnuradio import risce
    make: |-
        risce.dashboard()
        self._${id}_win = self.${id}.widget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    NMSE, sum rates, the surface, the downlink's constellations and the link's status. Connect the display port \
    of a Receiver or a Link Monitor.

file_format: 1
