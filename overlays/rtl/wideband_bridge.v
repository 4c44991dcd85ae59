// Carry AXI-Lite accesses of whole words into the data clock's domain. This is the design's only
// asynchronous crossing: a four-phase handshake, with the address and data held still meanwhile.
// A stopped data clock would hang the processor, so an access times out and reads as NO_CLOCK.
`default_nettype none

module wideband_bridge #(
    parameter [31:0] NO_CLOCK = 0,
    parameter TIMEOUT_BITS = 10
) (
    input wire aclk,
    input wire aresetn,
    input wire [17:0] awaddr,
    input wire awvalid,
    output wire awready,
    input wire [31:0] wdata,
    input wire wvalid,
    output wire wready,
    output wire bvalid,
    input wire bready,
    input wire [17:0] araddr,
    input wire arvalid,
    output wire arready,
    output reg [31:0] rdata,
    output wire rvalid,
    input wire rready,

    input wire clk,
    input wire reset,
    output wire access,
    output wire write,
    output reg [17:0] address,
    output reg [31:0] write_data,
    input wire [31:0] read_data  // two clocks after the address
);
  localparam [1:0] IDLE = 0, ASK = 1, RELEASE = 2, ANSWER = 3;

  reg [1:0] state;
  reg [TIMEOUT_BITS:0] waited;
  reg request, acknowledge, held_write;
  reg [17:0] held_address;
  reg [31:0] held_data, held_reply;
  (* ASYNC_REG = "TRUE" *) reg [1:0] request_sync, acknowledge_sync;

  wire acknowledged = acknowledge_sync[1], timed_out = waited[TIMEOUT_BITS];
  wire accepting = state == IDLE && aresetn;
  assign awready = accepting && awvalid && wvalid;
  assign wready = awready;
  assign arready = accepting && arvalid && !awready;
  assign bvalid = state == ANSWER && held_write;
  assign rvalid = state == ANSWER && !held_write;

  always @(posedge aclk) begin
    acknowledge_sync <= {acknowledge_sync[0], acknowledge};
    waited <= state == IDLE ? 0 : waited + {{TIMEOUT_BITS{1'b0}}, !timed_out};
    if (!aresetn) {state, request} <= {IDLE, 1'b0};
    else
      case (state)
        IDLE:
        if (awready || arready) begin
          {held_write, held_address, held_data} <= {awready, awready ? awaddr : araddr, wdata};
          state <= RELEASE;
        end
        RELEASE:  // of the access before this one
        if (!acknowledged) {state, request} <= {ASK, 1'b1};
        else if (timed_out) {state, rdata} <= {ANSWER, NO_CLOCK};
        ASK:
        if (acknowledged || timed_out) begin
          {state, request} <= {ANSWER, 1'b0};
          rdata <= acknowledged ? held_reply : NO_CLOCK;
        end
        default: if (held_write ? bready : rready) state <= IDLE;
      endcase
  end

  reg [2:0] stage;
  reg writing;
  assign access = stage[0];
  assign write  = access && writing;

  wire starting = request_sync[1] && !acknowledge && stage == 0;

  always @(posedge clk) begin
    request_sync <= {request_sync[0], request};
    stage <= reset ? 3'b0 : {stage[1:0], starting};
    if (starting) {writing, address, write_data} <= {held_write, held_address, held_data};
    if (stage[2]) held_reply <= read_data;
    acknowledge <= !reset && (stage[2] || acknowledge && request_sync[1]);
  end
endmodule

`default_nettype wire
