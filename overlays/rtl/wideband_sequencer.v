// Walk a table of steps: mute, set the switches, shift and latch the codes, settle, measure.
// It owns the PMOD lines, and changes them in a sequence only while the DACs are muted.
`default_nettype none

module wideband_sequencer #(
    parameter STEP_BITS  = 9,
    parameter CHAIN_BITS = 12
) (
    input wire clk,
    input wire reset,
    input wire start,
    input wire abort,
    input wire [15:0] step_count,
    input wire [15:0] switch_mask,
    input wire [11:0] chain_pins,
    input wire [15:0] half_bit,
    input wire [15:0] guard,
    input wire write_lines,
    input wire write_steps,
    input wire write_chain,
    input wire [CHAIN_BITS-1:0] write_address,
    input wire [31:0] write_data,
    output reg [15:0] lines,
    output wire busy,
    output wire transmit,
    output reg measure,
    input wire measured,
    output wire [STEP_BITS-1:0] slot  // for the result; 0 outside a sequence
);
  localparam [3:0] IDLE = 0, FETCH = 1, MUTE = 2, DATA = 3, CLOCK = 4, REST = 5, LATCH = 6;
  localparam [3:0] SETTLE = 7, RISE = 8, MEASURE = 9;

  reg [3:0] state;
  reg [31:0] timer;  // a state lasts this many clocks, and one more
  reg [15:0] step, bits_left;
  reg [CHAIN_BITS+4:0] next_bit;
  wire [15:0] switch_word, bit_count;
  wire [31:0] settle, chain_word;

  wire [3:0] data_pin = chain_pins[3:0], clock_pin = chain_pins[7:4], latch_pin = chain_pins[11:8];
  assign busy = state != IDLE;
  assign transmit = state == RISE || state == MEASURE;
  assign slot = step[STEP_BITS-1:0];

  task enter(input [3:0] next, input [15:0] clocks);
    {state, timer} <= {next, 16'b0, clocks};
  endtask

  task send_bit(input [15:0] left);
    begin
      lines[data_pin] <= chain_word[next_bit[4:0]];
      next_bit <= next_bit + 1;
      bits_left <= left - 16'd1;
      enter(DATA, half_bit);
    end
  endtask

  always @(posedge clk) begin
    measure <= 0;
    // Also while `abort` is held, so that software can park the switches after a trip.
    if (write_lines && !busy) lines <= write_data[15:0];
    if (reset || abort) begin
      {step, next_bit} <= 0;
      enter(IDLE, 0);
      if (reset) lines <= 0;
    end else if (timer != 0) begin
      timer <= timer - 1;
    end else
      case (state)
        IDLE: if (start && step_count != 0) enter(FETCH, 0);
        FETCH: enter(MUTE, guard);
        MUTE: begin
          lines <= lines & ~switch_mask | switch_word & switch_mask;
          if (bit_count != 0) send_bit(bit_count);
          else {state, timer} <= {SETTLE, settle};
        end
        DATA: begin
          lines[clock_pin] <= 1;
          enter(CLOCK, half_bit);
        end
        CLOCK: begin
          lines[clock_pin] <= 0;
          if (bits_left != 0) begin
            send_bit(bits_left);
          end else begin
            lines[data_pin] <= 0;
            enter(REST, half_bit);
          end
        end
        REST: begin
          lines[latch_pin] <= 1;
          enter(LATCH, half_bit);
        end
        LATCH: begin
          lines[latch_pin] <= 0;
          {state, timer}   <= {SETTLE, settle};
        end
        SETTLE: enter(RISE, guard);
        RISE: {state, measure} <= {MEASURE, 1'b1};
        default:
        if (measured) begin
          if (step + 16'd1 >= step_count) {state, step, next_bit} <= {IDLE, {CHAIN_BITS + 21{1'b0}}};
          else {state, step} <= {FETCH, step + 16'd1};
        end
      endcase
  end

  wire [63:0] entry;
  assign {settle, bit_count, switch_word} = entry;

  genvar half;
  generate
    for (half = 0; half < 2; half = half + 1) begin : halves
      wideband_ram #(
          .ADDRESS_BITS(STEP_BITS)
      ) steps (
          .clk(clk),
          .write(write_steps && write_address[0] == half),
          .write_address(write_address[STEP_BITS:1]),
          .write_data(write_data),
          .read(1'b1),
          .read_address(slot),
          .read_data(entry[32*half+:32])
      );
    end
  endgenerate

  wideband_ram #(
      .ADDRESS_BITS(CHAIN_BITS)
  ) chain (
      .clk(clk),
      .write(write_chain),
      .write_address(write_address),
      .write_data(write_data),
      .read(1'b1),
      .read_address(next_bit[CHAIN_BITS+4:5]),
      .read_data(chain_word)
  );
endmodule

`default_nettype wire
