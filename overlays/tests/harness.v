// wideband_top between two free clocks and a loop of analogue memory. The DACs' loop is recorded in
// `played`; when it or a PMOD line has changed, `refresh` toggles and Python refills `heard`.

module harness;
  integer aclk_half_ps = 5000, clk_half_ps = 5425;
  reg aclk = 0, clk = 0, clk_runs = 1, aresetn = 0, resetn = 0, adcs_run = 1;
  always #(aclk_half_ps * 0.001) aclk = !aclk;
  always #(clk_half_ps * 0.001) clk = !clk && clk_runs;

  reg [19:0] awaddr = 0;
  reg awvalid = 0;
  reg [31:0] wdata = 0;
  reg wvalid = 0;
  reg bready = 0;
  reg [19:0] araddr = 0;
  reg arvalid = 0;
  reg rready = 0;
  wire awready;
  wire wready;
  wire [1:0] bresp;
  wire bvalid;
  wire arready;
  wire [31:0] rdata;
  wire [1:0] rresp;
  wire rvalid;
  wire [15:0] pmod;
  wire [255:0] beat;

  reg [64*256-1:0] played = 0;
  reg [64*512-1:0] heard = 0;
  reg [511:0] hearing = 0;
  reg [15:0] next = 0, last_pmod = 0;
  reg stale = 0, refresh = 0;

  wire [15:0] position = top.wrap ? 0 : next;
  wire changed = played[256*position+:256] !== beat || pmod !== last_pmod;

  always @(posedge clk)
    if (resetn) begin
      next <= (position + 1) % top.period;
      // Two ahead, which is the delay from here to a capture's first sample.
      hearing <= heard[512*((position+2)%top.period)+:512];
      if (changed) {played[256*position+:256], last_pmod} <= {beat, pmod};
      stale <= changed || stale && !top.wrap;
      if (stale && top.wrap) refresh <= !refresh;
    end

  wideband_top #(
      .DEPTH_BITS(6)
  ) top (
      .aclk(aclk),
      .aresetn(aresetn),
      .clk(clk),
      .resetn(resetn),
      .pmod(pmod),
      .pl_clk(clk),
      .pl_sysref(1'b0),
      .s_axi_awaddr(awaddr),
      .s_axi_awvalid(awvalid),
      .s_axi_wdata(wdata),
      .s_axi_wvalid(wvalid),
      .s_axi_bready(bready),
      .s_axi_araddr(araddr),
      .s_axi_arvalid(arvalid),
      .s_axi_rready(rready),
      .s_axi_awready(awready),
      .s_axi_wready(wready),
      .s_axi_bresp(bresp),
      .s_axi_bvalid(bvalid),
      .s_axi_arready(arready),
      .s_axi_rdata(rdata),
      .s_axi_rresp(rresp),
      .s_axi_rvalid(rvalid),
      .dac_a_tdata(beat[0+:128]),
      .dac_a_tready(1'b1),
      .dac_b_tdata(beat[128+:128]),
      .dac_b_tready(1'b1),
      .adc_ai_tdata(hearing[0+:64]),
      .adc_ai_tvalid(adcs_run),
      .adc_aq_tdata(hearing[64+:64]),
      .adc_aq_tvalid(adcs_run),
      .adc_bi_tdata(hearing[128+:64]),
      .adc_bi_tvalid(adcs_run),
      .adc_bq_tdata(hearing[192+:64]),
      .adc_bq_tvalid(adcs_run),
      .adc_ci_tdata(hearing[256+:64]),
      .adc_ci_tvalid(adcs_run),
      .adc_cq_tdata(hearing[320+:64]),
      .adc_cq_tvalid(adcs_run),
      .adc_di_tdata(hearing[384+:64]),
      .adc_di_tvalid(adcs_run),
      .adc_dq_tdata(hearing[448+:64]),
      .adc_dq_tvalid(adcs_run)
  );
endmodule
