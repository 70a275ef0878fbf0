"""gr-soapy's source, with the same stream in every release."""

from typing import Any

from gnuradio import blocks, gr


class SoapySource(gr.hier_block2):
    """Samples without tags. Later releases of gr-soapy add time stamps, which some drivers only count up."""

    def __init__(self, device: Any, channels: int) -> None:
        outputs = gr.io_signature(channels, channels, gr.sizeof_gr_complex)
        super().__init__("risce soapy source", gr.io_signature(0, 0, 0), outputs)
        self.device = device
        self._gates = [blocks.tag_gate(gr.sizeof_gr_complex, False) for _ in range(channels)]
        for port, gate in enumerate(self._gates):
            self.connect((device, port), gate, (self, port))

    def set_min_output_buffer(self, port: int, items: int) -> None:
        # Left to the hierarchy, this would write a line of log among the results on standard output.
        self._gates[port].set_min_output_buffer(0, items)

    def nitems_written(self, port: int) -> int:
        return int(self.device.nitems_written(port))
