// Written by overlays/generate.py from rfsoc_star/drivers/rfsoc/wideband/registers.py.
`define WIDEBAND_DEPTH_BITS 12
`define WIDEBAND_STEP_BITS 9
`define WIDEBAND_CHAIN_BITS 12
`define WIDEBAND_MAX_AVERAGE_SHIFT 6
`define WIDEBAND_NO_CLOCK 32'hDEADC10C
