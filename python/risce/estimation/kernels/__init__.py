"""The compiled forms of ALS and VAMP. The plain forms are in als.py and vamp.py, one folder up."""
