// Join the I and Q streams of the four ADCs into one beat of {Q, I} samples, two clocks later.
// Each ADC's level is its largest max + min/2 of |I| and |Q|, at most 12% over the magnitude.
`default_nettype none

module wideband_join (
    input wire clk,
    input wire reset,
    input wire [255:0] i_tdata,
    input wire [255:0] q_tdata,
    input wire [7:0] tvalid,
    output wire tready,
    output reg valid,
    output reg [511:0] samples,
    output reg [63:0] levels
);
  reg joined;
  reg [511:0] paired;
  reg [255:0] sizes;
  integer n;

  function [15:0] larger(input [15:0] a, input [15:0] b);
    larger = a > b ? a : b;
  endfunction

  function [15:0] size(input [15:0] i, input [15:0] q);
    reg [15:0] a, b;
    begin
      a = i[15] ? -i : i;
      b = q[15] ? -q : q;
      size = a > b ? a + (b >> 1) : b + (a >> 1);
    end
  endfunction

  assign tready = &tvalid;

  always @(posedge clk) begin
    {valid, joined} <= reset ? 2'b0 : {joined, tready};
    for (n = 0; n < 16; n = n + 1) begin
      paired[32*n+:32] <= {q_tdata[16*n+:16], i_tdata[16*n+:16]};
      sizes[16*n+:16]  <= size(i_tdata[16*n+:16], q_tdata[16*n+:16]);
    end
    samples <= paired;
    for (n = 0; n < 4; n = n + 1)
      levels[16*n+:16] <= larger(
          larger(sizes[64*n+:16], sizes[64*n+16+:16]), larger(sizes[64*n+32+:16], sizes[64*n+48+:16])
      );
  end
endmodule

`default_nettype wire
