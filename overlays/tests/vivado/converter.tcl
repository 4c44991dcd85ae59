# The RF data converter's pins and rules. Vivado judges each set_property call as a whole.
# The rules marked "refused" are errors that a85tract/RISC-Q-4x2 reports from Vivado.

proc enabled_slices {settings kind tile} {
    set slices {}
    foreach slice [list ${tile}0 ${tile}2] {
        if {[lookup $settings ${kind}_Slice${slice}_Enable] eq "true"} { lappend slices $slice }
    }
    return $slices
}

# Sources 0 to 3 are the ADC tiles, and 4 to 7 the DAC tiles.
proc clocking_tile {settings kind tile} {
    set first [expr {$kind eq "DAC" ? 4 : 0}]
    expr {[lookup $settings $kind${tile}_Clock_Source [expr {$first + $tile}]] - $first}
}

proc enabled_tiles {settings} {
    set tiles {}
    foreach kind {ADC DAC} {
        foreach tile {0 1 2 3} {
            if {[llength [enabled_slices $settings $kind $tile]]} { lappend tiles $kind $tile }
        }
    }
    return $tiles
}

proc pins_of_usp_rf_data_converter {settings} {
    set pins {{s_axi_aclk input} {s_axi_aresetn input s_axi_aclk} {s_axi slave s_axi_aclk}}
    lappend pins {sysref_in inlet}
    foreach {kind tile} [enabled_tiles $settings] {
        set side [string tolower $kind]
        set stream [expr {$kind eq "ADC" ? "m" : "s"}]${tile}_axis
        lappend pins "${stream}_aclk input" "${stream}_aresetn input ${stream}_aclk"
        if {[clocking_tile $settings $kind $tile] == $tile} { lappend pins "$side${tile}_clk inlet" }
        if {[lookup $settings $kind${tile}_Multi_Tile_Sync] eq "true"} {
            lappend pins "user_sysref_$side input"
        }
        foreach slice [enabled_slices $settings $kind $tile] {
            if {$kind eq "DAC"} {
                lappend pins "s${slice}_axis slave ${stream}_aclk" "vout$slice outlet"
                continue
            }
            set even [string index $slice 1]
            set odd [expr {$even + 1}]
            lappend pins "m${slice}_axis master ${stream}_aclk" "vin${tile}_$even$odd inlet"
            if {[lookup $settings ADC_Data_Type$slice] == 1} {
                lappend pins "m$tile${odd}_axis master ${stream}_aclk"
            }
        }
    }
    return $pins
}

# Returns the settings as the converter keeps them.
proc settle_usp_rf_data_converter {settings} {
    foreach {kind tile} [enabled_tiles $settings] {
        check_clocking $settings $kind $tile
        set slice [lindex [enabled_slices $settings $kind $tile] 0]
        set factor [lookup $settings ADC_Decimation_Mode$slice 1]
        set lanes [lookup $settings ${kind}_Data_Width$slice 8]
        if {$kind eq "DAC"} {
            set factor [lookup $settings DAC_Interpolation_Mode$slice 1]
            if {[lookup $settings DAC_Mixer_Mode$slice] == 0} { set lanes [expr {$lanes / 2}] }
        }
        set mhz [expr {1000.0 * [lookup $settings $kind${tile}_Sampling_Rate 2]}]
        dict set settings $kind${tile}_Fabric_Freq [format %.3f [expr {$mhz / $factor / $lanes}]]
    }
    return $settings
}

proc check_clocking {settings kind tile} {
    set source [clocking_tile $settings $kind $tile]
    if {$source == $tile} {
        # Refused: the odd DAC tiles have no clock input.
        if {$kind eq "DAC" && $tile % 2} { error "another tile must distribute a clock to DAC$tile" }
        return
    }
    if {[lookup $settings $kind${source}_Clock_Dist] != 2} {
        error "$kind$source distributes no sample clock to $kind$tile"
    }
    # Refused: the clock cannot pass a tile that is off.
    for {set between [expr {min($tile, $source)}]} {$between <= max($tile, $source)} {incr between} {
        if {![llength [enabled_slices $settings $kind $between]]} {
            error "the clock of $kind$tile hops over $kind$between"
        }
    }
    # As in every working design, a following tile's reference is the sample clock itself.
    set mhz [format %.3f [expr {1000.0 * [lookup $settings $kind${source}_Sampling_Rate 2]}]]
    if {[lookup $settings $kind${tile}_Refclk_Freq] ne $mhz} {
        error "$kind${tile}_Refclk_Freq must be $mhz"
    }
}
