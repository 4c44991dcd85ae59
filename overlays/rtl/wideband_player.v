// A looping waveform for each DAC, four samples a clock, DAC_A in the low half of each port.
// The streams share one position and one weight update, so neither can get ahead of the other.
`default_nettype none

module wideband_player #(
    parameter DEPTH_BITS = 12
) (
    input wire clk,
    input wire reset,
    input wire [15:0] period,
    input wire [63:0] next_weights,
    input wire commit,
    input wire mute,
    input wire [1:0] write,
    input wire [DEPTH_BITS+1:0] write_address,
    input wire [31:0] write_data,
    output wire [255:0] tdata,
    output wire [1:0] tvalid,
    input wire [1:0] tready,
    output wire wrap  // the loop's first beat is leaving
);
  reg [15:0] position;
  reg [63:0] weights;
  reg [2:0] filled, first;  // a bit for each stage: memory, multiply, round
  reg [1:0] taken;  // by one DAC, while the other holds the beat up

  wire advance = (tvalid & ~tready) == 0;
  assign tvalid = {2{filled[2]}} & ~taken;
  assign wrap = advance && first[2];

  always @(posedge clk)
    if (reset) begin
      {position, weights, filled, first, taken} <= 0;
    end else begin
      if (commit) weights <= next_weights;
      taken <= advance ? 2'b0 : taken | tvalid & tready;
      if (advance) begin
        position <= position + 16'd1 >= period ? 16'd0 : position + 16'd1;
        filled <= {filled[1:0], 1'b1};
        first <= {first[1:0], position == 0};
      end
    end

  genvar dac, lane;
  generate
    for (dac = 0; dac < 2; dac = dac + 1) begin : dacs
      for (lane = 0; lane < 4; lane = lane + 1) begin : lanes
        wire [31:0] sample;
        wideband_ram #(
            .ADDRESS_BITS(DEPTH_BITS)
        ) waveform (
            .clk(clk),
            .write(write[dac] && write_address[1:0] == lane),
            .write_address(write_address[DEPTH_BITS+1:2]),
            .write_data(write_data),
            .read(advance),
            .read_address(position[DEPTH_BITS-1:0]),
            .read_data(sample)
        );
        wideband_weigh weigh (
            .clk(clk),
            .advance(advance || reset),
            .mute(mute || reset),  // the converter plays tdata whether or not it is valid
            .sample(sample),
            .weight(weights[32*dac+:32]),
            .product(tdata[128*dac+32*lane+:32])
        );
      end
    end
  endgenerate
endmodule

`default_nettype wire
