# Stand-ins for the project's commands. A run reads the constraints and leaves empty outputs.
set files {}

proc set_param {name value} {
    if {$name ne "board.repoPaths"} { error "unknown parameter $name" }
}

proc create_project {force name folder args} {
    take_options $args -part
    if {$part ne "xczu48dr-ffvg1517-2-e"} { error "the board has no $part" }
    set ::project $folder/$name
}

proc add_files {args} {
    foreach path [lindex [take_options $args -fileset] 0] {
        if {![file exists $path]} { error "$path does not exist" }
        dict set ::files [file tail $path] $path
        dict set ::properties [file tail $path] added true
    }
}

proc get_files {name} {
    if {![dict exists $::files $name] && $name ne "$::design.bd"} { error "no file matches $name" }
    return $name
}

proc current_project {} { return project }
proc current_fileset {} { return sources_1 }
proc get_runs {name} { return $name }
proc update_compile_order {args} { take_options $args -fileset }
proc make_wrapper {args} {}
proc wait_on_run {name} {}

proc set_property {args} {
    set changes [expr {[lindex $args 0] eq "-dict" ? [lindex $args 1] : [lrange $args 0 1]}]
    set object [lindex $args end]
    if {[dict exists $::cells $object]} { return [configure_cell $object $changes] }
    foreach {key value} $changes {
        if {$key ni {
            board_part top used_in_synthesis CONFIG.FREQ_HZ PACKAGE_PIN IOSTANDARD DIFF_TERM_ADV
        }} { error "$object has no property $key" }
        dict set ::properties $object $key $value
    }
}

proc get_property {name object} {
    lookup [lookup $::properties $object] [regsub {^CONFIG\.} $name ""]
}

# The wrapper's ports that need a pin. Those of a util_ds_buf are vectors, even of one bit.
proc wrapper_ports {} {
    set names {}
    dict for {port pin} $::ports {
        set core [core_of [cell_of $pin]]
        switch $core {
            usp_rf_data_converter {}
            clk_wiz { lappend names ${port}_clk_p }
            util_ds_buf { lappend names "${port}_clk_p\[0\]" }
            default {
                set width [dict get $::known($core) widths [file tail $pin]]
                for {set bit 0} {$bit < $width} {incr bit} { lappend names "$port\[$bit\]" }
            }
        }
    }
    return $names
}

proc get_ports {pattern} {
    if {[lsearch [wrapper_ports] [string map {[ \\[ ] \\]} $pattern]] < 0} {
        error "no port matches $pattern"
    }
    return $pattern
}

proc get_pins {path} {
    if {[cell_of $path] ne "${::design}_i"} { error "no pin matches $path" }
    get_bd_pins [join [lrange [split $path /] 1 end] /]
}

proc get_clocks {args} {
    set name [take_options $args -of_objects]
    if {$name eq ""} { return $of_objects }
    if {$name ne "clk_pl_0"} { error "no clock matches $name" }
    return $name
}

proc set_max_delay {datapath_only args} { take_options $args {-from -to} }
proc set_false_path {args} { take_options $args {-from -to} }

proc set_input_delay {args} {
    set port [lindex [take_options $args {-clock -min -max}] 0]
    foreach bound {min max} {
        if {[info exists $bound]} { dict set ::properties $port ${bound}_delay [set $bound] }
    }
}

# Constraint files have no loops, conditions or procedures.
proc read_constraints {path} {
    set xdc [interp create]
    foreach command [$xdc eval info commands] {
        if {$command ni {set list expr source}} { $xdc hide $command }
    }
    foreach command {
        get_clocks get_pins get_ports set_false_path set_input_delay set_max_delay set_property
    } { $xdc alias $command $command }
    $xdc eval [list source $path]
}

proc launch_runs {run args} {
    take_options $args {-to_step -jobs}
    if {[get_property top sources_1] ne "${::design}_wrapper"} { error "the top module is missing" }
    foreach path [dict values $::files *.xdc] { read_constraints $path }
    foreach port [wrapper_ports] {
        foreach key {PACKAGE_PIN IOSTANDARD} {
            if {[get_property $key $port] eq ""} { error "$port has no $key" }
        }
    }
    foreach path [list $::project.runs/$run/${::design}_wrapper.bit \
        $::project.gen/sources_1/bd/$::design/hw_handoff/$::design.hwh] {
        file mkdir [file dirname $path]
        close [open $path w]
    }
    dict set ::properties $run [dict merge {PROGRESS 100% STATS.WNS 0.2 STATS.WHS 0.01} $::outcome]
}
