"""Takes the place of `tlkcore`, with the calls that its users' scripts make. It touches no network.

The file that STAND_IN names holds the faults to come, as [call, fault], and the last pattern that was set.
"""

import json
import os
import time
from enum import Enum
from pathlib import Path
from types import SimpleNamespace

RetCode = Enum("RetCode", "OK ERROR")
DevInterface = Enum("DevInterface", "LAN COMPORT USB ALL")
STATE = Path(os.environ["STAND_IN"])
SHAPES = {1: (4, 6), 2: (8, 8)}


def store(**changes):
    STATE.write_text(json.dumps(json.loads(STATE.read_text()) | changes))


def result(call, data=None):
    faults = json.loads(STATE.read_text())["faults"]
    if not faults or faults[0][0] != call:
        return SimpleNamespace(RetCode=RetCode.OK, RetMsg="", RetData=data)
    store(faults=faults[1:])
    if faults[0][1] == "hang":
        time.sleep(30)
    if faults[0][1] == "crash":
        os._exit(1)
    if faults[0][1] == "raise":
        raise OSError("broken")
    return SimpleNamespace(RetCode=RetCode.ERROR, RetMsg="not now", RetData=None)


class TLKCoreService:
    """Each call needs those that the scripts make before it."""

    running = True

    def __init__(self, working_root):
        print("chatter")

    def scanDevices(self, interface):
        self.found = {"RIS-1": ("address", 22, False)} if interface is DevInterface.LAN else {}
        return result("scanDevices")

    def getScanInfo(self):
        return result("getScanInfo", self.found)

    def initDev(self, sn):
        assert sn in self.found
        self.opened = sn
        return result("initDev")

    def getRISModuleInfo(self, sn):
        assert sn == self.opened
        return result("getRISModuleInfo", {str(key): {"antenna_size": size[::-1]} for key, size in SHAPES.items()})

    def getRISPattern(self, sn, module):
        rows, columns = SHAPES[module]
        return result("getRISPattern", [[0] * columns] * rows)

    def setRISPattern(self, sn, patterns):
        assert sn == self.opened
        [(module, rows)] = patterns.items()
        assert (len(rows), len(rows[0])) == SHAPES[module]
        assert all(type(state) is int and state in (0, 1) for row in rows for state in row)
        outcome = result("setRISPattern")
        if outcome.RetCode is RetCode.OK:
            store(module=module, rows=rows)
        return outcome

    def DeInitDev(self, sn):
        store(released=sn)
