// Trip when RF is wanted and software has been silent for `timeout` clocks. It cannot be turned
// off, and stays tripped until cleared.
`default_nettype none

module wideband_watchdog (
    input wire clk,
    input wire reset,
    input wire active,
    input wire feed,
    input wire clear,
    input wire [31:0] timeout,
    output reg tripped
);
  reg [31:0] silence;

  always @(posedge clk)
    if (reset || clear) {silence, tripped} <= 0;
    else if (feed || !active) silence <= 0;
    else if (silence >= timeout) tripped <= 1;
    else silence <= silence + 1;
endmodule

`default_nettype wire
