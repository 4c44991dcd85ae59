"""Closed loops on the benchmark's hardware models, which share no code with the loop."""

import importlib.util
import sys

from support import PANEL_RX, ROOT, example

import rfsoc_star as rs

_found = importlib.util.spec_from_file_location("loop_parts", ROOT / "sim/loop_parts.py")
parts = sys.modules["loop_parts"] = importlib.util.module_from_spec(_found)
_found.loader.exec_module(parts)

LINE = rs.StarSpec(rx="7,8", max_gain_loss_db=4, saturation_dbm=-20)
PANEL = rs.StarSpec(rx=PANEL_RX, saturation_dbm=-20)


def array_of(spec):
    return example("line-8" if spec.rx == LINE.rx else "panel-5x8")


def closed_loop(spec, faults, kind=parts.Beamformer, parts_seed=0, **options):
    hardware = kind(*array_of(spec), spec, faults, parts_seed)
    return rs.ClosedLoop(hardware, *array_of(spec), spec, **options), hardware
