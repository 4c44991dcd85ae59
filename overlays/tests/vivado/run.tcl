# tclsh run.tcl DESCRIPTION SCRIPT ARGUMENTS...
# Runs a Vivado script against stand-ins for Vivado's commands. DESCRIPTION is a Tcl file that
# adds the RTL's top module to `known`, and sets the `outcome` that the run will report.
foreach part {tcl85 known_names converter block_design project} {
    source [file join [file dirname [info script]] $part.tcl]
}
set argv [lassign $argv description script]
source $description
if {[catch {source $script} message]} {
    puts stderr $message
    exit 1
}

# What was built, as tab-separated lines.
dict for {sink source} $drivers { puts "driver\t$sink\t$source" }
dict for {segment window} $addresses { puts "address\t$segment\t[join $window \t]" }
dict for {object settings} $properties {
    dict for {key value} $settings { puts "property\t$object $key\t$value" }
}
