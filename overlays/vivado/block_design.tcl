# The wideband overlay's block design. build.tcl sources it with the RTL already in the project.
source [file join [file dirname [info script]] map.tcl]

proc add_core {name core settings} {
    # The newest version, since that of the processor differs between Vivado releases.
    set vlnv [lindex [lsort -dictionary [get_ipdefs xilinx.com:ip:${core}:*]] end]
    create_bd_cell -type ip -vlnv $vlnv $name
    configure $name $settings
}

# Vivado drops a setting that it cannot take with only a warning, so each is read back.
proc configure {name settings} {
    set properties {}
    foreach {key value} $settings { lappend properties CONFIG.$key $value }
    if {[llength $properties]} { set_property -dict $properties [get_bd_cells $name] }
    foreach {key wanted} $settings {
        set found [get_property CONFIG.$key [get_bd_cells $name]]
        if {$found != $wanted} { error "$name has $key = $found, not $wanted" }
    }
}

proc wire {source args} {
    foreach sink $args { connect_bd_net [get_bd_pins $source] [get_bd_pins $sink] }
}

proc bus {master slave} {
    connect_bd_intf_net [get_bd_intf_pins $master] [get_bd_intf_pins $slave]
}

proc bring_out {pin name} {
    make_bd_intf_pins_external -name $name [get_bd_intf_pins $pin]
}

create_bd_design wideband

add_core ps zynq_ultra_ps_e {}
apply_bd_automation -rule xilinx.com:bd_rule:zynq_ultra_ps_e -config {apply_board_preset 1} \
    [get_bd_cells ps]
configure ps {
    PSU__USE__M_AXI_GP0 0 PSU__USE__M_AXI_GP1 0 PSU__USE__M_AXI_GP2 1 PSU__MAXIGP2__DATA_WIDTH 32
    PSU__FPGA_PL0_ENABLE 1 PSU__CRL_APB__PL0_REF_CTRL__FREQMHZ 100
}

# Tile 2 runs the PLL and hands its clock to the others. Tiles 1 and 3 have no connector, but the
# clock and SYSREF are passed from tile to tile, so they are on, as in AMD's RFSoC-MTS design.
# An ADC is a pair of slices.
set slices {}
foreach slice {00 01 02 03 10 11 20 21 22 23 30 31} {
    lappend slices ADC_Slice${slice}_Enable true ADC_Data_Type$slice 1 ADC_Mixer_Type$slice 2 \
        ADC_Mixer_Mode$slice 0 ADC_Coarse_Mixer_Freq$slice 0 \
        ADC_Decimation_Mode$slice $map(decimation) ADC_Data_Width$slice $map(lanes)
}
foreach slice {00 10 20 30} {
    lappend slices DAC_Slice${slice}_Enable true DAC_Mixer_Type$slice 2 DAC_Mixer_Mode$slice 0 \
        DAC_Interpolation_Mode$slice $map(interpolation) \
        DAC_Data_Width$slice [expr {2 * $map(lanes)}]
}
set tiles {}
foreach {kind gsps source} [list ADC $map(adc_gsps) 2 DAC $map(dac_gsps) 6] {
    set mhz [expr {1000 * $gsps}]
    foreach tile {0 1 2 3} {
        # A following tile's reference is the sample clock itself.
        lassign [list false 0 [format %.3f $mhz]] pll distribution reference
        if {$tile == 2} { lassign {true 2 491.520} pll distribution reference }
        foreach {key value} [list \
            Enable 1 Multi_Tile_Sync true Sampling_Rate $gsps Clock_Source $source \
            PLL_Enable $pll Clock_Dist $distribution Refclk_Freq $reference \
            Outclk_Freq [format %.3f [expr {$mhz / 16}]] Fabric_Freq [format %.3f $map(clock_mhz)] \
        ] { lappend tiles $kind${tile}_$key $value }
    }
}
# In one call: Vivado checks each as a whole, and refuses a tile that has no clock yet.
add_core rfdc usp_rf_data_converter [concat $slices $tiles]

add_core clocks clk_wiz [list \
    PRIM_SOURCE Differential_clock_capable_pin PRIM_IN_FREQ 122.88 USE_PHASE_ALIGNMENT true \
    USE_RESET true CLKOUT1_REQUESTED_OUT_FREQ $map(clock_mhz) CLKOUT1_MATCHED_ROUTING true \
    CLKOUT2_USED true CLKOUT2_REQUESTED_OUT_FREQ 122.88 CLKOUT2_MATCHED_ROUTING true]
# The wizard's reset and lock, on the bus clock so that they work while the data clock is stopped.
add_core clock_control axi_gpio {
    C_ALL_OUTPUTS 1 C_GPIO_WIDTH 1 C_IS_DUAL 1 C_ALL_INPUTS_2 1 C_GPIO2_WIDTH 1
}
add_core sysref_buffer util_ds_buf {C_BUF_TYPE IBUFDS}
add_core bus_reset proc_sys_reset {}
add_core data_reset proc_sys_reset {}
add_core fabric smartconnect {NUM_SI 1 NUM_MI 3}
create_bd_cell -type module -reference wideband_top wideband

foreach port {
    adc2_clk dac2_clk sysref_in vin0_01 vin0_23 vin1_01 vin2_01 vin2_23 vin3_01
    vout00 vout10 vout20 vout30
} { bring_out rfdc/$port $port }
bring_out clocks/CLK_IN1_D pl_clk
set_property CONFIG.FREQ_HZ 122880000 [get_bd_intf_ports pl_clk]
bring_out sysref_buffer/CLK_IN_D pl_sysref
make_bd_pins_external -name pmod [get_bd_pins wideband/pmod]

wire ps/pl_clk0 ps/maxihpm0_lpd_aclk fabric/aclk bus_reset/slowest_sync_clk rfdc/s_axi_aclk \
    clock_control/s_axi_aclk wideband/aclk
wire ps/pl_resetn0 bus_reset/ext_reset_in data_reset/ext_reset_in
wire bus_reset/peripheral_aresetn fabric/aresetn rfdc/s_axi_aresetn \
    clock_control/s_axi_aresetn wideband/aresetn
wire clock_control/gpio_io_o clocks/reset
wire clocks/locked data_reset/dcm_locked clock_control/gpio2_io_i
wire clocks/clk_out1 data_reset/slowest_sync_clk wideband/clk
wire clocks/clk_out2 wideband/pl_clk
wire data_reset/peripheral_aresetn wideband/resetn
foreach stream {m0 m1 m2 m3 s0 s1 s2 s3} {
    wire clocks/clk_out1 rfdc/${stream}_axis_aclk
    wire data_reset/peripheral_aresetn rfdc/${stream}_axis_aresetn
}
wire sysref_buffer/IBUF_OUT wideband/pl_sysref
wire wideband/user_sysref rfdc/user_sysref_adc rfdc/user_sysref_dac

bus ps/M_AXI_HPM0_LPD fabric/S00_AXI
bus fabric/M00_AXI rfdc/s_axi
bus fabric/M01_AXI wideband/s_axi
bus fabric/M02_AXI clock_control/S_AXI
# The letters on the board run opposite to the tiles' numbers.
bus wideband/dac_a rfdc/s20_axis
bus wideband/dac_b rfdc/s00_axis
foreach {letter i q} {a 22 23 b 20 21 c 02 03 d 00 01} {
    bus rfdc/m${i}_axis wideband/adc_${letter}i
    bus rfdc/m${q}_axis wideband/adc_${letter}q
}

set space [get_bd_addr_spaces ps/Data]
assign_bd_address -offset 0x80000000 -range 0x40000 -target_address_space $space \
    [get_bd_addr_segs rfdc/s_axi/Reg]
assign_bd_address -offset $map(clock_control_address) -range 0x10000 -target_address_space $space \
    [get_bd_addr_segs clock_control/S_AXI/Reg]
assign_bd_address -offset $map(base_address) -range $map(span) -target_address_space $space \
    [get_bd_addr_segs wideband/s_axi/reg0]

validate_bd_design
save_bd_design
