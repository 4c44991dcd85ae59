# Written by overlays/generate.py from rfsoc_star/drivers/rfsoc/wideband/registers.py.
set map(base_address) 0x80100000
set map(span) 0x100000
set map(clock_control_address) 0x80040000
set map(clock_mhz) 92.16
set map(lanes) 4
set map(dac_gsps) 5.89824
set map(adc_gsps) 4.42368
set map(interpolation) 16
set map(decimation) 12
