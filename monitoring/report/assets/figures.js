"use strict";
// Over more than a decade or so, labels between the powers of ten would run into each other.
function logTicks(values) {
  const sorted = values.filter((value) => value > 0).sort((a, b) => a - b);
  const decades = Math.log10(sorted.at(-1) / sorted[0]);
  if (!(decades > 1.3)) return { minorloglabels: "complete" };
  return { exponentformat: sorted[0] > 1e-3 && sorted.at(-1) < 1e5 ? "none" : "power", ...(decades < 2.5 ? { dtick: "D2", minorloglabels: "complete" } : { dtick: Math.ceil(decades / 7) }) };
}

function drawFigure(plot) {
  const view = JSON.parse(plot.dataset.plot);
  const traces = view.lines.flatMap(({ x, y, style, colour, band }) => {
    if (style === "bars") return [{ type: "bar", x, y, name: "", marker: { color: colour } }];
    const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
    const mode = { dots: "markers", "linked dots": "lines+markers" }[style] ?? "lines";
    const line = { x, y, mode, name: "", marker: { size: x.length > 200 ? 3 : 6, color: colour }, line: { color: colour, width: 1.4, dash: style === "dashed" ? "dash" : "solid" } };
    return band ? [{ ...edge, y: band[0] }, { ...edge, y: band[1], fill: "tonexty", fillcolor: colour + "33" }, line] : [line];
  });
  if (view.raster) traces.unshift({ type: "heatmap", colorscale: "Viridis", name: "", ...view.raster });
  const dashed = { type: "line", line: { width: 1, dash: "dot", color: "#5b6873" } };
  const shapes = [
    ...view.shades.map(([x0, x1, fillcolor]) => ({ type: "rect", yref: "paper", y0: 0, y1: 1, x0, x1, fillcolor, line: { width: 0 }, layer: "below" })),
    ...view.levels.map((y) => ({ ...dashed, xref: "paper", x0: 0, x1: 1, y0: y, y1: y })),
    ...view.marks.map((x) => ({ ...dashed, yref: "paper", y0: 0, y1: 1, x0: x, x1: x })),
  ];
  const axis = (log, key) => {
    const largest = view.lines.flatMap((line) => line[key]).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    if (!log) return { gridcolor: "#eceff2", exponentformat: largest > 1 && largest < 1e7 ? "none" : "e" };
    return { gridcolor: "#eceff2", type: "log", ...logTicks(view.lines.flatMap((line) => line[key])) };
  };
  const range = view.yRange ? { range: view.logY ? view.yRange.map(Math.log10) : view.yRange } : {};
  const layout = {
    margin: { l: 64, r: 8, t: 4, b: 44 }, font: { size: 11, color: "#5b6873", family: "system-ui, sans-serif" }, shapes, showlegend: false,
    xaxis: { ...axis(view.logX, "x"), title: { text: view.xLabel, standoff: 4 }, zeroline: false },
    yaxis: { ...axis(view.logY, "y"), ...range, zerolinecolor: "#c5ccd3", ticksuffix: " " },
  };
  Plotly.newPlot(plot, traces, layout, { displayModeBar: false, responsive: true, showTips: false });
}

// Figures are drawn when they come near the screen, so a long page opens quickly.
const undrawnFigures = new Set(document.querySelectorAll("[data-plot]"));
const drawOnce = (plot) => undrawnFigures.delete(plot) && drawFigure(plot);
const figureWatcher = new IntersectionObserver((entries) => entries.forEach((entry) => entry.isIntersecting && drawOnce(entry.target)), { rootMargin: "1500px" });
undrawnFigures.forEach((plot) => figureWatcher.observe(plot));
window.addEventListener("beforeprint", () => undrawnFigures.forEach(drawOnce));
