// For each ADC, sum I, Q and I^2 + Q^2 over `beats` beats, and keep the peak level.
// That gives the phasor at 0 Hz and its noise. No sum can overflow in 16384 beats.
`default_nettype none

module wideband_accumulator (
    input wire clk,
    input wire reset,
    input wire start,
    input wire [14:0] beats,
    input wire valid,
    input wire [511:0] samples,
    input wire [63:0] levels,
    output wire busy,
    output reg done,
    output wire [511:0] results  // for each ADC {peak, power, Q, I}
);
  reg [14:0] remaining;
  reg adding;

  wire taking = valid && remaining != 0;
  assign busy = remaining != 0 || adding || done;

  always @(posedge clk)
    if (reset) begin
      {remaining, adding, done} <= 0;
    end else begin
      remaining <= start ? beats : remaining - {14'b0, taking};
      adding <= taking && !start;
      done <= adding && remaining == 0 && !start;
    end

  function [31:0] wide(input [15:0] part);
    wide = {{16{part[15]}}, part};
  endfunction

  // `shifted` has the part to be summed at the bottom of each 32 bits.
  function [31:0] total(input [127:0] shifted);
    integer lane;
    begin
      total = 0;
      for (lane = 0; lane < 4; lane = lane + 1) total = total + wide(shifted[32*lane+:16]);
    end
  endfunction

  function [31:0] square(input signed [15:0] part);
    square = part * part;
  endfunction

  genvar adc;
  generate
    for (adc = 0; adc < 4; adc = adc + 1) begin : adcs
      wire [127:0] beat = samples[128*adc+:128];
      reg [31:0] beat_i, beat_q, sum_i, sum_q;
      reg [255:0] squares;
      reg [47:0] beat_power, power;
      reg [15:0] level, peak;
      integer n, m;

      always @* begin
        beat_power = 0;
        for (m = 0; m < 8; m = m + 1) beat_power = beat_power + {16'b0, squares[32*m+:32]};
      end

      always @(posedge clk) begin
        if (taking) begin
          {beat_i, beat_q, level} <= {total(beat), total(beat >> 16), levels[16*adc+:16]};
          for (n = 0; n < 8; n = n + 1) squares[32*n+:32] <= square(beat[16*n+:16]);
        end
        if (start) begin
          {peak, power, sum_q, sum_i} <= 0;
        end else if (adding) begin
          sum_i <= sum_i + beat_i;
          sum_q <= sum_q + beat_q;
          power <= power + beat_power;
          if (level > peak) peak <= level;
        end
      end

      assign results[128*adc+:128] = {peak, power, sum_q, sum_i};
    end
  endgenerate
endmodule

`default_nettype wire
