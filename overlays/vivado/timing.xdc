# The bridge holds its data still for two clocks of the far side, so one clock's delay is enough.
set bus_clock [get_clocks clk_pl_0]
set data_clock [get_clocks -of_objects [get_pins wideband_i/clocks/clk_out1]]
set_max_delay -datapath_only -from $bus_clock -to $data_clock 10
set_max_delay -datapath_only -from $data_clock -to $bus_clock 10

# The clock chip sends SYSREF with the PL clock. AMD's RFSoC-MTS design takes it to change within
# 31 ps of the clock's edge. The skew with the stock clock file is not published; this allows 1 ns.
set board_clock [get_clocks -of_objects [get_ports pl_clk_clk_p]]
set_input_delay -clock $board_clock -min -1 [get_ports {pl_sysref_clk_p[0]}]
set_input_delay -clock $board_clock -max 1 [get_ports {pl_sysref_clk_p[0]}]

set_false_path -to [get_ports {pmod[*]}]
