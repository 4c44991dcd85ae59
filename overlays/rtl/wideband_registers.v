// Written by overlays/generate.py from rfsoc_star/drivers/rfsoc/wideband/registers.py.
`default_nettype none

module wideband_registers (
    input wire clk,
    input wire reset,
    input wire write,
    input wire [17:0] address,
    input wire [31:0] write_data,
    output reg [31:0] read_data,
    input wire [15:0] depth,
    input wire capturing,
    input wire accumulating,
    input wire sequencing,
    input wire tripped,
    input wire [3:0] clipped,
    output wire do_commit,
    output wire do_capture,
    output wire do_accumulate,
    output wire do_sequence,
    output wire do_abort,
    output wire do_clear,
    output wire write_lines,
    output reg [0:0] transmit,
    output reg [31:0] weight_a,
    output reg [31:0] weight_b,
    output reg [15:0] period,
    output reg [2:0] average_shift,
    output reg [15:0] clip_level,
    output reg [14:0] integration,
    output reg [15:0] step_count,
    output reg [15:0] switch_mask,
    output reg [11:0] chain_pins,
    output reg [15:0] half_bit,
    output reg [15:0] guard,
    output reg [31:0] timeout,
    output wire write_waveform_a,
    output wire write_waveform_b,
    input wire [31:0] captures,
    output wire write_steps,
    output wire write_chain,
    input wire [31:0] results
);
  assign do_commit = write && address[17:0] == 18'h5 && write_data[0];
  assign do_capture = write && address[17:0] == 18'h5 && write_data[1];
  assign do_accumulate = write && address[17:0] == 18'h5 && write_data[2];
  assign do_sequence = write && address[17:0] == 18'h5 && write_data[3];
  assign do_abort = write && address[17:0] == 18'h5 && write_data[4];
  assign do_clear = write && address[17:0] == 18'h5 && write_data[5];
  assign write_lines = write && address[17:0] == 18'h6;
  assign write_waveform_a = write && address[17:14] == 4'h1;
  assign write_waveform_b = write && address[17:14] == 4'h2;
  assign write_steps = write && address[17:14] == 4'h8;
  assign write_chain = write && address[17:14] == 4'h9;

  always @(posedge clk)
    if (reset) begin
      transmit <= 1'h0;
      weight_a <= 32'h0;
      weight_b <= 32'h0;
      period <= 16'h2;
      average_shift <= 3'h0;
      clip_level <= 16'h7FFF;
      integration <= 15'h1;
      step_count <= 16'h0;
      switch_mask <= 16'h0;
      chain_pins <= 12'h0;
      half_bit <= 16'h0;
      guard <= 16'h0;
      timeout <= 32'h57E4000;
    end else if (write) begin
      if (address[17:0] == 18'h7) transmit <= write_data[0:0];
      if (address[17:0] == 18'h8) weight_a <= write_data[31:0];
      if (address[17:0] == 18'h9) weight_b <= write_data[31:0];
      if (address[17:0] == 18'hA) period <= write_data[15:0];
      if (address[17:0] == 18'hB) average_shift <= write_data[2:0];
      if (address[17:0] == 18'hC) clip_level <= write_data[15:0];
      if (address[17:0] == 18'hD) integration <= write_data[14:0];
      if (address[17:0] == 18'hE) step_count <= write_data[15:0];
      if (address[17:0] == 18'hF) switch_mask <= write_data[15:0];
      if (address[17:0] == 18'h10) chain_pins <= write_data[11:0];
      if (address[17:0] == 18'h11) half_bit <= write_data[15:0];
      if (address[17:0] == 18'h12) guard <= write_data[15:0];
      if (address[17:0] == 18'h13) timeout <= write_data[31:0];
    end

  always @* begin
    read_data = 0;
    if (address[17:0] == 18'h0) read_data = 32'h53544152;
    if (address[17:0] == 18'h1) read_data = 32'h1;
    if (address[17:0] == 18'h2) read_data = {16'b0, depth};
    if (address[17:0] == 18'h3) read_data = {28'b0, tripped, sequencing, accumulating, capturing};
    if (address[17:0] == 18'h4) read_data = {28'b0, clipped};
    if (address[17:0] == 18'h7) read_data = {31'b0, transmit};
    if (address[17:0] == 18'h8) read_data = weight_a;
    if (address[17:0] == 18'h9) read_data = weight_b;
    if (address[17:0] == 18'hA) read_data = {16'b0, period};
    if (address[17:0] == 18'hB) read_data = {29'b0, average_shift};
    if (address[17:0] == 18'hC) read_data = {16'b0, clip_level};
    if (address[17:0] == 18'hD) read_data = {17'b0, integration};
    if (address[17:0] == 18'hE) read_data = {16'b0, step_count};
    if (address[17:0] == 18'hF) read_data = {16'b0, switch_mask};
    if (address[17:0] == 18'h10) read_data = {20'b0, chain_pins};
    if (address[17:0] == 18'h11) read_data = {16'b0, half_bit};
    if (address[17:0] == 18'h12) read_data = {16'b0, guard};
    if (address[17:0] == 18'h13) read_data = timeout;
    if (address[17:16] == 2'h1) read_data = captures;
    if (address[17:14] == 4'hA) read_data = results;
  end
endmodule

`default_nettype wire
