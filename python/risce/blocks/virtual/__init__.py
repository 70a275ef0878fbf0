"""The virtual USRP's blocks, with the ports, tags and messages of gr-uhd's."""
