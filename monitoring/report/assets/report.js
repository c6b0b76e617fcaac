"use strict";
// Trends are drawn only while they are near the screen, so a long report opens and zooms quickly.
const SHADES = { healthy: "rgba(60,140,80,0.15)", high: "rgba(179,38,30,0.2)", medium: "rgba(168,90,0,0.2)", low: "rgba(205,172,5,0.3)" };
const STATES = { stopped: "rgba(91,104,115,0.22)", starting: "rgba(91,104,115,0.1)", unfamiliar: "rgba(120,80,190,0.16)" };
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
// Plotly reads a date text as it stands, whereas a number could be shifted by the viewer's time zone.
const asText = (ms) => new Date(ms).toISOString().slice(0, -1);
const asMs = (text) => Date.parse(text.replace(" ", "T") + (text.length <= 10 ? "T00:00" : text.length === 13 ? ":00" : "") + "Z");

function band(fromMs, toMs, colour, height = 1) {
  return { type: "rect", yref: "paper", y0: 0, y1: height, x0: asText(fromMs), x1: asText(toMs), fillcolor: colour, line: { width: 0.5, color: colour }, layer: "below" };
}

function pointsOf(chart) {
  let ms = 0;
  return { ms: chart.stepsMs.map((step) => (ms += step)), values: chart.values, low: chart.low, high: chart.high, expected: chart.expected && pointsOf(chart.expected) };
}

// Only the points in view are passed on, so that the value axis fits them.
function inView(points, [from, to]) {
  const start = Math.max(points.ms.findIndex((ms) => ms >= from) - 1, 0);
  const stop = points.ms.findLastIndex((ms) => ms <= to) + 2;
  const cut = (list) => list?.slice(start, stop);
  return { x: cut(points.ms).map(asText), y: cut(points.values), low: cut(points.low), high: cut(points.high) };
}

// The band is an outline for each stretch between gaps.
function expectedTraces({ x, y, low, high }) {
  const outline = { x: [], y: [] };
  for (let first = 0, stop = 0; first < x.length; first = stop + 1) {
    for (stop = first; stop < x.length && y[stop] !== null; ) stop++;
    outline.x.push(...x.slice(first, stop), ...x.slice(first, stop).reverse(), null);
    outline.y.push(...high.slice(first, stop), ...low.slice(first, stop).reverse(), null);
  }
  return [
    { ...outline, mode: "none", fill: "toself", fillcolor: "rgba(230,140,20,0.25)", hoverinfo: "skip" },
    { x, y, mode: "lines", line: { width: 1, color: "#c9730a" }, hovertemplate: "%{x|%Y-%m-%d %H:%M:%S}<br>expected %{y}<extra></extra>" },
  ];
}

// In an upset the expected value can be far out, and must not flatten what was measured.
function fitted(measured, { low, high }) {
  const sorted = (list) => list.filter((value) => value !== null).sort((a, b) => a - b);
  const [values, lows, highs] = [measured, low, high].map(sorted);
  if (!values.length || !lows.length) return {};
  const skipped = Math.floor(0.05 * lows.length);
  const [bottom, top] = [Math.min(values[0], lows[skipped]), Math.max(values.at(-1), highs.at(-1 - skipped))];
  return { range: [bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom)] };
}

// One shape a state, since a unit that stops every night has hundreds of stretches.
function stateShapes(states, [from, to]) {
  const at = (ms) => asText(ms).replace("T", "_");
  return Object.entries(STATES).flatMap(([state, fillcolor]) => {
    const shown = states.filter((span) => span.state === state && span.toMs >= from && span.fromMs <= to);
    const path = shown.map((span) => `M${at(span.fromMs)},0V1H${at(span.toMs)}V0Z`).join("");
    return path ? [{ type: "path", yref: "paper", path, fillcolor, line: { width: 0 }, layer: "below" }] : [];
  });
}

class Trends {
  constructor(section) {
    this.section = section;
    this.data = JSON.parse(section.querySelector("script").textContent);
    this.range = this.data.rangeMs;
    const watcher = new IntersectionObserver((entries) => {
      for (const entry of entries) this.charts.find((chart) => chart.plot === entry.target).near = entry.isIntersecting;
      this.refresh();
    }, { rootMargin: "300px" });
    this.charts = this.data.charts.map((chart) => {
      const figure = document.createElement("figure");
      const plot = document.createElement("div");
      figure.append(Object.assign(document.createElement("figcaption"), { textContent: chart.label }), plot);
      plot.className = "plot";
      section.querySelector("tag" in chart ? ".charts.tags" : ".charts.own").append(figure);
      watcher.observe(plot);
      return { ...chart, figure, plot, whole: pointsOf(chart) };
    });
    section.querySelector(".reset").addEventListener("click", () => this.select(null));
    window.addEventListener("beforeprint", () => this.charts.forEach((chart) => this.draw(chart)));
  }

  refresh() {
    for (const chart of this.charts) if (chart.near && chart.drawn !== this.range) this.draw(chart);
  }

  zoom(range) {
    this.range = range;
    for (const chart of this.charts) chart.close = null;
    this.refresh();
    const [first, last] = this.data.rangeMs;
    if (this.section.dataset.trends && (range[0] !== first || range[1] !== last)) this.fetchDetail(range);
  }

  // In the console, a closer look gets the points that the whole period had no room for.
  async fetchDetail(range) {
    const address = `${this.section.dataset.trends}?from=${asText(range[0])}&to=${asText(range[1])}`;
    const detail = await fetch(address).then((response) => (response.ok ? response.json() : null), () => null);
    if (!detail || range !== this.range) return;
    for (const chart of this.charts) {
      const same = detail.charts.find((other) => other.label === chart.label);
      if (same?.values.length > 1) Object.assign(chart, { close: pointsOf(same), drawn: null });
    }
    this.refresh();
  }

  select(alarm, message) {
    const note = this.section.querySelector(".selected");
    note.hidden = !alarm;
    note.textContent = message ?? "";
    for (const chart of this.charts) {
      const place = alarm ? alarm.tags.indexOf(chart.tag) : -1;
      chart.figure.classList.toggle("named", place >= 0 && !chart.isDifference);
      chart.figure.style.order = place < 0 ? "" : place - alarm.tags.length;
    }
    const [first, last] = this.data.rangeMs;
    this.zoom(alarm ? [Math.max(alarm.closeUpMs[0], first), Math.min(alarm.closeUpMs[1], last)] : [first, last]);
  }

  draw(chart) {
    const [from, to] = (chart.drawn = this.range);
    const points = chart.close ?? chart.whole;
    const { x, y: values } = inView(points, this.range);
    // A score of zero, as in a stop, has no place on a logarithmic axis.
    const y = chart.log ? values.map((value) => (value > 0 ? value : null)) : values;
    const trace = { x, y, mode: y.length < 100 ? "lines+markers" : "lines", marker: { size: 3 }, line: { width: 1, color: "#2b5d8c" }, hovertemplate: "%{x|%Y-%m-%d %H:%M:%S}<br>%{y}<extra></extra>" };
    const shapes = this.data.alarms
      .filter((alarm) => alarm.toMs >= from && alarm.fromMs <= to && (!("tag" in chart) || alarm.tags.includes(chart.tag)))
      .map((alarm) => band(alarm.fromMs, alarm.toMs, SHADES[alarm.priority], alarm.lasting || (alarm.priority === "low" && !("tag" in chart)) ? 0.06 : 1));
    const healthy = this.data.healthyPartsMs.length ? this.data.healthyPartsMs : [this.data.healthyMs].filter(Boolean);
    shapes.push(...healthy.map((part) => band(...part, SHADES.healthy)), ...stateShapes(this.data.states, this.range));
    for (const limit of [chart.limit, chart.secondLimit]) if (limit != null) shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit, line: { width: 1, dash: "dash", color: "#b3261e" }, label: { text: "limit", textposition: "start", font: { size: 11, color: "#b3261e" } } });
    const expected = points.expected && inView(points.expected, this.range);
    const layout = {
      margin: { l: 64, r: 8, t: 4, b: 34 }, font: { size: 11, color: "#5b6873", family: "system-ui, sans-serif" }, shapes, showlegend: false, hovermode: "closest",
      xaxis: { type: "date", range: [asText(from), asText(to)], gridcolor: "#eceff2" },
      yaxis: { type: chart.log ? "log" : "linear", fixedrange: true, gridcolor: "#eceff2", zeroline: false, nticks: 6, ...(chart.log ? logTicks(y) : { separatethousands: true }), ticksuffix: " ", ...(expected && fitted(y, expected)) },
    };
    Plotly.react(chart.plot, [...(expected ? expectedTraces(expected) : []), trace], layout, CONFIG);
    if (chart.listening) return;
    chart.listening = true;
    chart.plot.on("plotly_doubleclick", () => this.select(null));
    chart.plot.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) this.zoom(chart.plot.layout.xaxis.range.map(asMs));
    });
  }
}

const monitors = [...document.querySelectorAll("section.monitor")].filter((section) => section.querySelector("script")).map((section) => new Trends(section));
for (const button of document.querySelectorAll("button[data-alarm]")) {
  const isIt = (alarm) => alarm.id === Number(button.dataset.alarm);
  const trends = monitors.find((monitor) => monitor.data.alarms.some(isIt));
  button.hidden = !trends;
  button.addEventListener("click", () => {
    const message = button.closest("tr")?.querySelector(".message") ?? button.closest(".card").lastElementChild;
    trends.select(trends.data.alarms.find(isIt), message.textContent);
    trends.section.querySelector(".legend").scrollIntoView();
  });
}
