"""Stands in for TMYTEK's tlkcore. As there, a call that fails raises nothing, but returns a code."""

from enum import Enum
from types import SimpleNamespace

RFMode = Enum("RFMode", "TX RX")
RetCode = Enum("RetCode", "OK ERROR")


def _beam_fits(gain_db, theta, phi):
    return gain_db <= 15 and type(theta) is type(phi) is int and theta <= 60 and phi <= 359


class TLKCoreService:
    def __getattr__(self, name):
        def call(*arguments):
            with open("calls.txt", "a") as record:  # noqa: PTH123
                print(name, *arguments, file=record)
            fits = name != "setBeamAngle" or _beam_fits(*arguments[1:])
            return SimpleNamespace(RetCode=RetCode.OK if fits else RetCode.ERROR, RetMsg="", RetData=None)

        return call
