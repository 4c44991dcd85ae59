// The wideband overlay's logic: everything between the processor, the converters and the PMOD lines.
// Vivado infers the AXI interfaces from the ports' names.
`default_nettype none
`include "wideband_map.vh"

module wideband_top #(
    parameter DEPTH_BITS = `WIDEBAND_DEPTH_BITS
) (
    (* X_INTERFACE_INFO = "xilinx.com:signal:clock:1.0 aclk CLK" *)
    (* X_INTERFACE_PARAMETER = "ASSOCIATED_BUSIF s_axi, ASSOCIATED_RESET aresetn" *)
    input wire aclk,
    input wire aresetn,
    input wire [19:0] s_axi_awaddr,
    input wire s_axi_awvalid,
    output wire s_axi_awready,
    input wire [31:0] s_axi_wdata,
    input wire s_axi_wvalid,
    output wire s_axi_wready,
    output wire [1:0] s_axi_bresp,
    output wire s_axi_bvalid,
    input wire s_axi_bready,
    input wire [19:0] s_axi_araddr,
    input wire s_axi_arvalid,
    output wire s_axi_arready,
    output wire [31:0] s_axi_rdata,
    output wire [1:0] s_axi_rresp,
    output wire s_axi_rvalid,
    input wire s_axi_rready,

    (* X_INTERFACE_INFO = "xilinx.com:signal:clock:1.0 clk CLK" *)
    (* X_INTERFACE_PARAMETER = "ASSOCIATED_BUSIF dac_a:dac_b:adc_ai:adc_aq:adc_bi:adc_bq:adc_ci:adc_cq:adc_di:adc_dq, ASSOCIATED_RESET resetn" *)
    input wire clk,
    input wire resetn,
    output wire [127:0] dac_a_tdata,
    output wire dac_a_tvalid,
    input wire dac_a_tready,
    output wire [127:0] dac_b_tdata,
    output wire dac_b_tvalid,
    input wire dac_b_tready,
    input wire [63:0] adc_ai_tdata,
    input wire adc_ai_tvalid,
    output wire adc_ai_tready,
    input wire [63:0] adc_aq_tdata,
    input wire adc_aq_tvalid,
    output wire adc_aq_tready,
    input wire [63:0] adc_bi_tdata,
    input wire adc_bi_tvalid,
    output wire adc_bi_tready,
    input wire [63:0] adc_bq_tdata,
    input wire adc_bq_tvalid,
    output wire adc_bq_tready,
    input wire [63:0] adc_ci_tdata,
    input wire adc_ci_tvalid,
    output wire adc_ci_tready,
    input wire [63:0] adc_cq_tdata,
    input wire adc_cq_tvalid,
    output wire adc_cq_tready,
    input wire [63:0] adc_di_tdata,
    input wire adc_di_tvalid,
    output wire adc_di_tready,
    input wire [63:0] adc_dq_tdata,
    input wire adc_dq_tvalid,
    output wire adc_dq_tready,
    output wire [15:0] pmod,
    input wire pl_clk,
    input wire pl_sysref,
    output reg user_sysref
);
  wire reset = !resetn;
  wire unused_byte_addresses = &{s_axi_awaddr[1:0], s_axi_araddr[1:0]};
  assign {s_axi_bresp, s_axi_rresp} = 0;  // an error response would be a bus error in Python

  // Multi-tile sync needs SYSREF on the streams' clock. It comes on pl_clk, to which clk is locked.
  reg sampled_sysref;
  always @(posedge pl_clk) sampled_sysref <= pl_sysref;
  always @(posedge clk) user_sysref <= sampled_sysref;

  wire access, write, do_commit, do_capture, do_accumulate, do_sequence, do_abort, do_clear;
  wire write_lines, write_waveform_a, write_waveform_b, write_steps, write_chain;
  wire capturing, accumulating, sequencing, tripped, transmit;
  wire [17:0] address;
  wire [31:0] write_data, read_data, weight_a, weight_b, timeout, captured;
  wire [15:0] period, clip_level, step_count, switch_mask, half_bit, guard;
  wire [14:0] integration;
  wire [11:0] chain_pins;
  wire [3:0] clipped;
  wire [2:0] average_shift;

  wire wrap, valid, adcs_ready, step_transmits, step_measures, accumulated;
  wire [511:0] samples, sums, stored_sums;
  wire [63:0] levels;
  wire [`WIDEBAND_STEP_BITS-1:0] slot;

  assign {adc_di_tready, adc_ci_tready, adc_bi_tready, adc_ai_tready} = {4{adcs_ready}};
  assign {adc_dq_tready, adc_cq_tready, adc_bq_tready, adc_aq_tready} = {4{adcs_ready}};

  wideband_bridge #(
      .NO_CLOCK(`WIDEBAND_NO_CLOCK)
  ) bridge (
      .aclk(aclk),
      .aresetn(aresetn),
      .awaddr(s_axi_awaddr[19:2]),
      .awvalid(s_axi_awvalid),
      .awready(s_axi_awready),
      .wdata(s_axi_wdata),
      .wvalid(s_axi_wvalid),
      .wready(s_axi_wready),
      .bvalid(s_axi_bvalid),
      .bready(s_axi_bready),
      .araddr(s_axi_araddr[19:2]),
      .arvalid(s_axi_arvalid),
      .arready(s_axi_arready),
      .rdata(s_axi_rdata),
      .rvalid(s_axi_rvalid),
      .rready(s_axi_rready),
      .clk(clk),
      .reset(reset),
      .access(access),
      .write(write),
      .address(address),
      .write_data(write_data),
      .read_data(read_data)
  );

  wideband_registers registers (
      .clk(clk),
      .reset(reset),
      .write(write),
      .address(address),
      .write_data(write_data),
      .read_data(read_data),
      .depth(16'd1 << DEPTH_BITS),
      .capturing(capturing),
      .accumulating(accumulating),
      .sequencing(sequencing),
      .tripped(tripped),
      .clipped(clipped),
      .do_commit(do_commit),
      .do_capture(do_capture),
      .do_accumulate(do_accumulate),
      .do_sequence(do_sequence),
      .do_abort(do_abort),
      .do_clear(do_clear),
      .write_lines(write_lines),
      .transmit(transmit),
      .weight_a(weight_a),
      .weight_b(weight_b),
      .period(period),
      .average_shift(average_shift),
      .clip_level(clip_level),
      .integration(integration),
      .step_count(step_count),
      .switch_mask(switch_mask),
      .chain_pins(chain_pins),
      .half_bit(half_bit),
      .guard(guard),
      .timeout(timeout),
      .write_waveform_a(write_waveform_a),
      .write_waveform_b(write_waveform_b),
      .captures(captured),
      .write_steps(write_steps),
      .write_chain(write_chain),
      .results(stored_sums[32*address[3:0]+:32])
  );

  wideband_player #(
      .DEPTH_BITS(DEPTH_BITS)
  ) player (
      .clk(clk),
      .reset(reset),
      .period(period),
      .next_weights({weight_b, weight_a}),
      .commit(do_commit),
      .mute(tripped || !(sequencing ? step_transmits : transmit)),
      .write({write_waveform_b, write_waveform_a}),
      .write_address(address[DEPTH_BITS+1:0]),
      .write_data(write_data),
      .tdata({dac_b_tdata, dac_a_tdata}),
      .tvalid({dac_b_tvalid, dac_a_tvalid}),
      .tready({dac_b_tready, dac_a_tready}),
      .wrap(wrap)
  );

  wideband_join adcs (
      .clk(clk),
      .reset(reset),
      .i_tdata({adc_di_tdata, adc_ci_tdata, adc_bi_tdata, adc_ai_tdata}),
      .q_tdata({adc_dq_tdata, adc_cq_tdata, adc_bq_tdata, adc_aq_tdata}),
      .tvalid({
        adc_di_tvalid, adc_ci_tvalid, adc_bi_tvalid, adc_ai_tvalid,
        adc_dq_tvalid, adc_cq_tvalid, adc_bq_tvalid, adc_aq_tvalid
      }),
      .tready(adcs_ready),
      .valid(valid),
      .samples(samples),
      .levels(levels)
  );

  wideband_capture #(
      .DEPTH_BITS(DEPTH_BITS),
      .MAX_SHIFT(`WIDEBAND_MAX_AVERAGE_SHIFT)
  ) capture (
      .clk(clk),
      .reset(reset || do_abort),
      .start(do_capture),
      .wrap(wrap),
      .period(period),
      .shift(average_shift),
      .clip_level(clip_level),
      .valid(valid),
      .samples(samples),
      .levels(levels),
      .busy(capturing),
      .clipped(clipped),
      .read_adc(address[15:14]),
      .read_address(address[DEPTH_BITS+1:0]),
      .read_data(captured)
  );

  wideband_accumulator accumulator (
      .clk(clk),
      .reset(reset || do_abort || tripped && sequencing),
      .start(sequencing ? step_measures : do_accumulate),
      .beats(integration),
      .valid(valid),
      .samples(samples),
      .levels(levels),
      .busy(accumulating),
      .done(accumulated),
      .results(sums)
  );

  wideband_ram #(
      .WIDTH(512),
      .ADDRESS_BITS(`WIDEBAND_STEP_BITS)
  ) results (
      .clk(clk),
      .write(accumulated),
      .write_address(slot),
      .write_data(sums),
      .read(1'b1),
      .read_address(address[`WIDEBAND_STEP_BITS+3:4]),
      .read_data(stored_sums)
  );

  wideband_sequencer #(
      .STEP_BITS(`WIDEBAND_STEP_BITS),
      .CHAIN_BITS(`WIDEBAND_CHAIN_BITS)
  ) sequencer (
      .clk(clk),
      .reset(reset),
      .start(do_sequence),
      .abort(do_abort || tripped),
      .step_count(step_count),
      .switch_mask(switch_mask),
      .chain_pins(chain_pins),
      .half_bit(half_bit),
      .guard(guard),
      .write_lines(write_lines),
      .write_steps(write_steps),
      .write_chain(write_chain),
      .write_address(address[`WIDEBAND_CHAIN_BITS-1:0]),
      .write_data(write_data),
      .lines(pmod),
      .busy(sequencing),
      .transmit(step_transmits),
      .measure(step_measures),
      .measured(accumulated),
      .slot(slot)
  );

  wideband_watchdog watchdog (
      .clk(clk),
      .reset(reset),
      .active(transmit || sequencing),
      .feed(access),
      .clear(do_clear),
      .timeout(timeout),
      .tripped(tripped)
  );
endmodule

`default_nettype wire
