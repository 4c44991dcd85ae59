# The names that Vivado knows, as far as this design needs them. Add one only after seeing it in a
# design that Vivado built. These are from the Tcl and .hwh files of Xilinx/RFSoC-PYNQ,
# Xilinx/RFSoC-MTS, Seguar/doa_rfsoc and openquantumhardware/qick, except CLK_IN1_D and gpio2_io_i,
# which are common in designs for other boards.
#
# For each core:
#   keys      a pattern for the key, and one for its values
#   pins      name, kind and, for a reset or a bus, its clock. An `optional` input may stay open;
#             an `inlet` or `outlet` is a bus that goes to the package
#   needs     for a pin that is not always there, the setting that makes it
#   defaults  for the settings that `needs` names
#   segments  what can be given an address
set flag {true|false}
set number {[0-9]+(\.[0-9]+)?}

set known(zynq_ultra_ps_e) [list versions {3.4 3.5} keys [list \
    {PSU__USE__M_AXI_GP[012]} {[01]} {PSU__MAXIGP[012]__DATA_WIDTH} {32|64|128} \
    {PSU__FPGA_PL[0-3]_ENABLE} {[01]} {PSU__CRL_APB__PL[0-3]_REF_CTRL__FREQMHZ} $number \
] pins {
    {pl_clk0 output} {pl_resetn0 output}
    {maxihpm0_fpd_aclk input} {M_AXI_HPM0_FPD master maxihpm0_fpd_aclk}
    {maxihpm1_fpd_aclk input} {M_AXI_HPM1_FPD master maxihpm1_fpd_aclk}
    {maxihpm0_lpd_aclk input} {M_AXI_HPM0_LPD master maxihpm0_lpd_aclk}
} needs {
    maxihpm0_fpd_aclk {PSU__USE__M_AXI_GP0 1} M_AXI_HPM0_FPD {PSU__USE__M_AXI_GP0 1}
    maxihpm1_fpd_aclk {PSU__USE__M_AXI_GP1 1} M_AXI_HPM1_FPD {PSU__USE__M_AXI_GP1 1}
    maxihpm0_lpd_aclk {PSU__USE__M_AXI_GP2 1} M_AXI_HPM0_LPD {PSU__USE__M_AXI_GP2 1}
} defaults {PSU__USE__M_AXI_GP0 1 PSU__USE__M_AXI_GP1 1 PSU__USE__M_AXI_GP2 0} segments Data]

set known(clk_wiz) [list versions 6.0 keys [list \
    PRIM_SOURCE {(Single_ended|Differential)_clock_capable_pin|Global_buffer} \
    {PRIM_IN_FREQ|CLKOUT[12]_REQUESTED_OUT_FREQ} $number \
    {USE_(PHASE_ALIGNMENT|RESET)|CLKOUT2_USED|CLKOUT[12]_MATCHED_ROUTING} $flag \
] pins {
    {CLK_IN1_D inlet} {reset input} {clk_out1 output} {clk_out2 output} {locked output}
} needs {
    CLK_IN1_D {PRIM_SOURCE Differential_clock_capable_pin}
    reset {USE_RESET true} clk_out2 {CLKOUT2_USED true}
} defaults {USE_RESET true}]

set known(util_ds_buf) {
    versions 2.2 keys {C_BUF_TYPE IBUFDS|BUFG} pins {{CLK_IN_D inlet} {IBUF_OUT output}}
    needs {CLK_IN_D {C_BUF_TYPE IBUFDS} IBUF_OUT {C_BUF_TYPE IBUFDS}} defaults {C_BUF_TYPE IBUFDS}
}

set known(proc_sys_reset) {
    versions 5.0 pins {
        {slowest_sync_clk input} {ext_reset_in input} {dcm_locked optional}
        {peripheral_aresetn output slowest_sync_clk}
    }
}

set known(axi_gpio) {
    versions 2.0 keys {C_(IS_DUAL|ALL_(IN|OUT)PUTS(_2)?) [01] C_GPIO2?_WIDTH [0-9]+}
    pins {
        {s_axi_aclk input} {s_axi_aresetn input s_axi_aclk} {S_AXI slave s_axi_aclk}
        {gpio_io_o output} {gpio2_io_i input}
    }
    needs {gpio2_io_i {C_IS_DUAL 1}} segments S_AXI/Reg
}

set known(smartconnect) {versions 1.0 keys {NUM_[SM]I [0-9]+} defaults {NUM_MI 1}}

proc pins_of_smartconnect {settings} {
    set pins {{aclk input} {aresetn input aclk} {S00_AXI slave aclk}}
    for {set index 0} {$index < [dict get $settings NUM_MI]} {incr index} {
        lappend pins [list [format M%02d_AXI $index] master aclk]
    }
    return $pins
}

# Its pins and its rules are in converter.tcl.
set known(usp_rf_data_converter) [list versions 2.6 keys [list \
    {(ADC|DAC)[0-3]_Enable} {[01]} {(ADC|DAC)[0-3]_(PLL_Enable|Multi_Tile_Sync)} $flag \
    {(ADC|DAC)[0-3]_(Sampling_Rate|(Refclk|Outclk|Fabric)_Freq)} $number \
    {(ADC|DAC)[0-3]_Clock_Source} {[0-7]} {(ADC|DAC)[0-3]_Clock_Dist} {[012]} \
    {(ADC|DAC)_Slice[0-3][0-3]_Enable} $flag {(ADC|DAC)_Data_Type[0-3][0-3]} {[01]} \
    {(ADC|DAC)_Data_Width[0-3][0-3]} {[1-9]|1[0-6]} {(ADC|DAC)_Mixer_Mode[0-3][0-3]} {[012]} \
    {(ADC|DAC)_(Mixer_Type|Coarse_Mixer_Freq)[0-3][0-3]} {[0-3]} \
    {(ADC_Decimation|DAC_Interpolation)_Mode[0-3][0-3]} {[1-6]|8|10|12|16|20|24|40} \
] defaults {ADC_Slice00_Enable true} segments s_axi/Reg]
