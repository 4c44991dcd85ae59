# Takes away what Tcl 8.6 added, since Vivado 2022.1 has 8.5.
apply {{} {
    foreach command {coroutine lmap tailcall throw try yield yieldto zlib} {
        if {[llength [info commands ::$command]]} { rename ::$command {} }
    }
    if {[namespace exists ::oo]} { namespace delete ::oo }

    foreach {ensemble added} {
        binary {decode encode} chan {pipe pop push} dict map file tempfile
        info {class coroutine errorstack object} string cat
    } {
        if {[namespace ensemble exists ::$ensemble]} {
            set subcommands [namespace ensemble configure ::$ensemble -map]
            namespace ensemble configure ::$ensemble -map [dict remove $subcommands {*}$added]
        }
    }

    foreach {command option} {lsort -stride lsearch -bisect} {
        rename ::$command ::tcl::newest_$command
        interp alias {} ::$command {} apply {{command option args} {
            if {$option in $args} { error "bad option \"$option\"" }
            ::tcl::newest_$command {*}$args
        }} $command $option
    }
}}
