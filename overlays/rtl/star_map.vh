// Written by overlays/generate.py from rfsoc_star/drivers/rfsoc/wideband/registers.py.
`define STAR_DEPTH_BITS 12
`define STAR_STEP_BITS 9
`define STAR_CHAIN_BITS 12
`define STAR_MAX_AVERAGE_SHIFT 6
`define STAR_NO_CLOCK 32'hDEADC10C
