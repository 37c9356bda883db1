"""Semidefinite programs: their data, their points and the judge of their answers."""

from solver_core.problems.sdp.groups import CooGroup, DenseGroup, Group, RankOneGroup, mirrored
from solver_core.problems.sdp.point import BlockValue, SdpPoint
from solver_core.problems.sdp.program import SemidefiniteProgram

__all__ = [
    "BlockValue",
    "CooGroup",
    "DenseGroup",
    "Group",
    "RankOneGroup",
    "SdpPoint",
    "SemidefiniteProgram",
    "mirrored",
]
