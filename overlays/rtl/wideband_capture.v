// Capture all four ADCs from the player's next wrap, summing 2^shift loops in place.
// A read gives the rounded mean two clocks after its address, once the capture is over.
`default_nettype none

module wideband_capture #(
    parameter DEPTH_BITS = 12,
    parameter MAX_SHIFT  = 6
) (
    input wire clk,
    input wire reset,
    input wire start,
    input wire wrap,
    input wire [15:0] period,
    input wire [2:0] shift,
    input wire [15:0] clip_level,
    input wire valid,
    input wire [511:0] samples,
    input wire [63:0] levels,
    output wire busy,
    output reg [3:0] clipped,
    input wire [1:0] read_adc,
    input wire [DEPTH_BITS+1:0] read_address,
    output reg [31:0] read_data
);
  localparam SUM = 16 + MAX_SHIFT;

  reg armed, running, writing, first_loop;
  reg [15:0] position;
  reg [7:0] loop;
  reg [DEPTH_BITS-1:0] write_position;
  reg [511:0] held;
  integer adc;

  wire taking = running && valid;
  wire loop_ends = position + 16'd1 >= period;
  assign busy = armed || running || writing;

  always @(posedge clk) begin
    {writing, write_position, first_loop} <= {taking, position[DEPTH_BITS-1:0], loop == 0};
    held <= samples;
    if (reset) begin
      {armed, running, writing, clipped} <= 0;
    end else if (start) begin
      {armed, running, clipped, position, loop} <= {1'b1, 29'b0};
    end else if (armed && wrap) begin
      {armed, running} <= 2'b01;
    end else if (taking) begin
      position <= loop_ends ? 16'd0 : position + 16'd1;
      if (loop_ends) loop <= loop + 8'd1;
      if (loop_ends && loop + 8'd1 == 8'd1 << shift) running <= 0;
      for (adc = 0; adc < 4; adc = adc + 1) if (levels[16*adc+:16] >= clip_level) clipped[adc] <= 1;
    end
  end

  // One memory for each of the 32 numbers in a beat.
  wire [SUM-1:0] sums[0:31];
  genvar n;
  generate
    for (n = 0; n < 32; n = n + 1) begin : parts
      wire [SUM-1:0] part = {{MAX_SHIFT{held[16*n+15]}}, held[16*n+:16]};
      wideband_ram #(
          .WIDTH(SUM),
          .ADDRESS_BITS(DEPTH_BITS)
      ) memory (
          .clk(clk),
          .write(writing),
          .write_address(write_position),
          .write_data(first_loop ? part : part + sums[n]),
          .read(1'b1),
          .read_address(running ? position[DEPTH_BITS-1:0] : read_address[DEPTH_BITS+1:2]),
          .read_data(sums[n])
      );
    end
  endgenerate

  function [15:0] mean(input [SUM-1:0] sum);
    reg [SUM-1:0] rounded;
    begin
      rounded = sum + ({{SUM - 1{1'b0}}, 1'b1} << shift >> 1);
      mean = rounded[{2'b0, shift}+:16];
    end
  endfunction

  wire [3:0] chosen = {read_adc, read_address[1:0]};
  always @(posedge clk) read_data <= {mean(sums[{chosen, 1'b1}]), mean(sums[{chosen, 1'b0}])};
endmodule

`default_nettype wire
