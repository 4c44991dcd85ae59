# vivado -mode batch -source build.tcl -tclargs OUT BOARD_FILES
# Writes OUT/wideband.bit and OUT/wideband.hwh, unless timing fails.
# Vivado 2022.1 has Tcl 8.5, so these scripts use nothing newer.
if {[llength $argv] != 2 || ![file isdirectory [lindex $argv 1]]} {
    error "give the output folder, and the board_files folder of RealDigitalOrg/RFSoC4x2-BSP"
}
set out [file normalize [lindex $argv 0]]
set board_files [file normalize [lindex $argv 1]]
set here [file dirname [file normalize [info script]]]

set_param board.repoPaths [list $board_files]
create_project -force wideband $out/project -part xczu48dr-ffvg1517-2-e
set_property board_part realdigital.org:rfsoc4x2:part0:1.0 [current_project]
add_files [glob -directory [file dirname $here]/rtl *.v *.vh]
add_files -fileset constrs_1 [list $here/pins.xdc $here/timing.xdc]
set_property used_in_synthesis false [get_files timing.xdc]
update_compile_order -fileset sources_1

source $here/block_design.tcl

make_wrapper -top -import -files [get_files wideband.bd]
set_property top wideband_wrapper [current_fileset]
launch_runs impl_1 -to_step write_bitstream -jobs 4
wait_on_run impl_1
if {[get_property PROGRESS [get_runs impl_1]] ne "100%"} {
    error "the build failed; see $out/project/wideband.runs"
}
foreach slack {STATS.WNS STATS.WHS} {
    if {[get_property $slack [get_runs impl_1]] < 0} {
        error "timing is not met ($slack); see $out/project/wideband.runs/impl_1"
    }
}
file copy -force $out/project/wideband.runs/impl_1/wideband_wrapper.bit $out/wideband.bit
file copy -force $out/project/wideband.gen/sources_1/bd/wideband/hw_handoff/wideband.hwh $out/wideband.hwh
