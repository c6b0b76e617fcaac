"use strict";
const charts = JSON.parse(document.getElementById("charts").textContent);
const BLUE = "#2b5d8c";

// Users' names go into captions as text, and never into Plotly, which reads markup.
function draw(parent, label, xLabel, traces, { shapes = [], yaxis = {}, showlegend = false } = {}) {
  const figure = document.createElement("figure");
  const plot = Object.assign(document.createElement("div"), { className: "plot tall" });
  figure.append(Object.assign(document.createElement("figcaption"), { textContent: label }), plot);
  document.getElementById(parent).append(figure);
  const layout = {
    margin: { l: 64, r: 8, t: 4, b: 44 }, font: { size: 11, color: "#5b6873", family: "system-ui, sans-serif" }, shapes, showlegend,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: { title: { text: xLabel, standoff: 4 }, gridcolor: "#eceff2", zeroline: false }, yaxis: { gridcolor: "#eceff2", zerolinecolor: "#c5ccd3", ticksuffix: " ", ...yaxis },
  };
  const watcher = new IntersectionObserver(([entry]) => {
    if (!entry.isIntersecting) return;
    watcher.disconnect();
    Plotly.newPlot(plot, traces, layout, { displayModeBar: false, responsive: true, showTips: false });
  }, { rootMargin: "1500px" });
  watcher.observe(plot);
}

for (const chart of charts.comparisons) {
  const shapes = chart.heldOut.map(([x0, x1]) => ({ type: "rect", yref: "paper", y0: 0, y1: 1, x0, x1, fillcolor: "rgba(43,93,140,0.09)", line: { width: 0 }, layer: "below" }));
  const lines = [["measured", chart.measured, "#8d98a2", 1], ["model", chart.modelled, BLUE, 1.5]];
  draw("comparisons", chart.label, chart.xLabel, lines.map(([name, points, color, width]) => ({ ...points, name, mode: "lines", line: { color, width } })), { shapes, showlegend: true });
}
for (const { label, xLabel, x, value, low, high } of charts.steps) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  draw("steps", label, xLabel, [{ ...edge, y: low }, { ...edge, y: high, fill: "tonexty", fillcolor: "rgba(43,93,140,0.2)" }, { x, y: value, name: "", mode: "lines", line: { color: BLUE, width: 1.5 } }]);
}
const shapes = [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: charts.order, x1: charts.order, line: { width: 1, dash: "dash" } }];
const dots = { mode: "lines+markers", line: { color: BLUE, width: 1 } };
draw("order", "Singular values, with the chosen order dashed", "State", [{ ...dots, x: charts.singularValues.map((_, index) => index + 1), y: charts.singularValues }], { shapes, yaxis: { type: "log", dtick: 1, exponentformat: "power" } });
if (charts.orders.x.length) draw("order", "Best held-out fit at each order (%)", "Order", [{ ...dots, ...charts.orders }], { shapes });
