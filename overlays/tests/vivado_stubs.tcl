# Runs a Vivado script under tclsh, printing each Vivado command as one line of tab-separated words.
proc record {args} { puts [string map {"\n" " "} [join $args "\t"]] }

foreach command {
    add_files apply_bd_automation assign_bd_address connect_bd_intf_net connect_bd_net
    create_bd_cell create_bd_design create_project launch_runs make_bd_intf_pins_external
    make_bd_pins_external make_wrapper save_bd_design set_false_path set_input_delay set_max_delay
    set_param update_compile_order validate_bd_design wait_on_run
} { interp alias {} $command {} record $command }

foreach query {
    current_fileset current_project get_bd_addr_segs get_bd_addr_spaces get_bd_cells
    get_bd_intf_pins get_bd_intf_ports get_bd_pins get_clocks get_files get_ipdefs get_pins
    get_ports get_runs
} { proc $query {args} { lindex $args end } }

proc set_property {args} {
    record set_property {*}$args
    if {[lindex $args 0] eq "-dict"} { array set ::properties [lindex $args 1] }
}

# The fabric rates follow from the settings, as they do in the converter's own wizard.
proc get_property {name object} {
    upvar #0 properties p
    if {[regexp {(ADC|DAC)0_Fabric_Freq} $name -> kind]} {
        set factor $p(CONFIG.${kind}_[expr {$kind eq "ADC" ? "Decimation" : "Interpolation"}]_Mode00)
        set lanes [expr {$p(CONFIG.${kind}_Data_Width00) / ($kind eq "ADC" ? 1 : 2)}]
        return [format %.3f [expr {1000 * $p(CONFIG.${kind}0_Sampling_Rate) / $factor / $lanes}]]
    }
    return $p($name)
}

array set properties [list PROGRESS 100% STATS.WHS 0.01 STATS.WNS $env(SLACK)]
set argv [lassign $argv script]
source $script
