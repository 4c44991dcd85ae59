// A complex sample times a weight in units of 2^-15, rounded and saturated, two advances later.
// Both are {Q, I}.
`default_nettype none

module wideband_weigh (
    input wire clk,
    input wire advance,
    input wire mute,
    input wire [31:0] sample,
    input wire [31:0] weight,
    output reg [31:0] product
);
  wire signed [15:0] sample_i = sample[15:0], sample_q = sample[31:16];
  wire signed [15:0] weight_i = weight[15:0], weight_q = weight[31:16];
  reg signed [32:0] ii, qq, iq, qi;

  function [15:0] narrow(input signed [32:0] value);
    reg signed [32:0] rounded;
    begin
      rounded = (value + 33'sd16384) >>> 15;
      narrow  = rounded > 32767 ? 16'h7FFF : rounded < -32768 ? 16'h8000 : rounded[15:0];
    end
  endfunction

  always @(posedge clk)
    if (advance) begin
      ii <= sample_i * weight_i;
      qq <= sample_q * weight_q;
      iq <= sample_i * weight_q;
      qi <= sample_q * weight_i;
      product <= mute ? 32'b0 : {narrow(iq + qi), narrow(ii - qq)};
    end
endmodule

`default_nettype wire
