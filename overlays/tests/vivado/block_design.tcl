# Stand-ins for the block design's commands. What Vivado reports as a critical warning is an
# error here, except for a setting that it drops: the script has to notice that itself.
foreach table {cells properties drivers addresses ports} { set $table {} }

proc lookup {table key {default ""}} {
    if {[dict exists $table $key]} { return [dict get $table $key] }
    return $default
}

# Sets a variable in the caller for each option, and refuses any other.
proc take_options {words options} {
    while {[string match -* [lindex $words 0]]} {
        set words [lassign $words option value]
        if {$option ni $options} { error "unknown option $option" }
        uplevel 1 [list set [string range $option 1 end] $value]
    }
    return $words
}

proc core_of {cell} {
    if {![dict exists $::cells $cell]} { error "no cell matches $cell" }
    dict get $::cells $cell
}

# Each name with its kind and clock, as the cell is now set.
proc pins_of {cell} {
    set core [core_of $cell]
    set settings [dict get $::properties $cell]
    set listed [lookup $::known($core) pins]
    if {[llength [info procs pins_of_$core]]} { set listed [pins_of_$core $settings] }
    set pins {}
    foreach pin $listed {
        lassign [lookup [lookup $::known($core) needs] [lindex $pin 0]] key value
        if {[lookup $settings $key] eq $value} {
            dict set pins $cell/[lindex $pin 0] [lrange $pin 1 end]
        }
    }
    return $pins
}

proc cell_of {path} { lindex [split $path /] 0 }
proc kind_of {pin} { lindex [lookup [pins_of [cell_of $pin]] $pin] 0 }

# The output that drives the clock of a bus or reset.
proc clock_of {pin} {
    set cell [cell_of $pin]
    lookup $::drivers $cell/[lindex [dict get [pins_of $cell] $pin] 1]
}

proc find_pin {kinds path} {
    if {[kind_of $path] ni $kinds} { error "no pin matches $path" }
    return $path
}
interp alias {} get_bd_pins {} find_pin {input optional output}
interp alias {} get_bd_intf_pins {} find_pin {master slave inlet outlet}

proc get_bd_cells {cell} {
    core_of $cell
    return $cell
}

proc get_bd_intf_ports {name} {
    if {![dict exists $::ports $name]} { error "no port matches $name" }
    return $name
}

proc get_bd_addr_segs {path} {
    set cell [cell_of $path]
    if {$path ne "$cell/[lookup $::known([core_of $cell]) segments]"} {
        error "no segment matches $path"
    }
    return $path
}
interp alias {} get_bd_addr_spaces {} get_bd_addr_segs

proc get_ipdefs {pattern} {
    set definitions {}
    foreach {core about} [array get ::known] {
        foreach version [lookup $about versions] { lappend definitions xilinx.com:ip:$core:$version }
    }
    lsearch -all -inline $definitions $pattern
}

proc create_bd_design {name} { set ::design $name }
proc save_bd_design {} {}

proc create_bd_cell {args} {
    set cell [take_options $args {-type -vlnv -reference}]
    set core [expr {$type eq "module" ? $reference : [lindex [split $vlnv :] 2]}]
    if {![info exists ::known($core)]} { error "no core or module matches $cell" }
    dict set ::cells $cell $core
    dict set ::properties $cell [lookup $::known($core) defaults]
    return $cell
}

proc apply_bd_automation {args} {
    set core [core_of [take_options $args {-rule -config}]]
    if {$rule ne "xilinx.com:bd_rule:$core"} { error "no rule matches $rule" }
}

proc configure_cell {cell changes} {
    set core [core_of $cell]
    set settings [dict get $::properties $cell]
    foreach {name value} $changes {
        foreach {key values} [lookup $::known($core) keys] {
            if {![regexp "^CONFIG\\.($key)\$" $name]} continue
            if {![regexp "^($values)\$" $value]} { error "$value is out of range for $name" }
            dict set settings [string range $name [string length CONFIG.] end] $value
        }
    }
    if {[llength [info procs settle_$core]]} { set settings [settle_$core $settings] }
    dict set ::properties $cell $settings
}

proc connect {sources sinks source sink} {
    if {[kind_of $source] ni $sources || [kind_of $sink] ni $sinks} {
        error "$source cannot drive $sink"
    }
    if {[dict exists $::drivers $sink]} { error "$sink has two drivers" }
    dict set ::drivers $sink $source
}
interp alias {} connect_bd_net {} connect output {input optional}

proc connect_bd_intf_net {master slave} {
    if {$master in [dict values $::drivers]} { error "$master has two slaves" }
    connect master slave $master $slave
}

proc make_bd_pins_external {args} {
    set pin [take_options $args -name]
    dict set ::ports $name $pin
}
interp alias {} make_bd_intf_pins_external {} make_bd_pins_external

proc assign_bd_address {args} {
    set segment [take_options $args {-offset -range -target_address_space}]
    if {$offset % $range || $offset < 0x80000000 || $offset + $range > 0xA0000000} {
        error "$segment is not an aligned part of the low-power port's window"
    }
    dict for {other window} $::addresses {
        lassign $window start length
        if {$offset < $start + $length && $start < $offset + $range} {
            error "$segment overlaps $other"
        }
    }
    dict set ::addresses $segment [list $offset $range]
}

proc validate_bd_design {} {
    dict for {cell core} $::cells {
        dict for {pin about} [pins_of $cell] {
            set kind [lindex $about 0]
            if {$kind eq "input" && ![dict exists $::drivers $pin]} { error "$pin has no driver" }
            if {$kind eq "inlet" && $pin ni [dict values $::ports]} { error "$pin has no port" }
        }
        set segment $cell/[lookup $::known($core) segments]
        if {[string match */*/* $segment]} {
            if {![dict exists $::drivers [file dirname $segment]]} { error "$cell is on no bus" }
            if {![dict exists $::addresses $segment]} { error "$cell has no address" }
        }
    }
    dict for {sink source} $::drivers {
        if {[clock_of $sink] ne "" && [clock_of $sink] ne [clock_of $source]} {
            error "$source and $sink are on different clocks"
        }
    }
}
