// The paper's convergence study, drawn with Plotly. Its labels all come from the server, and none from the user.
import { element, fill, note } from "./dom.js";
import { fittedRates } from "./format.js";
import { warningsOf } from "./labels.js";

// Plotly is large, so it loads only when a study is asked for.
const loadPlotly = () => window.Plotly ?? new Promise((resolve, reject) => {
  const script = element("script", { src: "static/plotly.min.js" });
  document.head.append(Object.assign(script, { onload: resolve, onerror: () => reject(new Error("Plotly did not load.")) }));
});

export async function showStudy(study) {
  await loadPlotly();
  const frames = study.panels.map((panel) => element("div", { role: "img", "aria-label": panel.title }));
  document.querySelectorAll("#plots .panels > div").forEach((old) => Plotly.purge(old));
  fill(
    "plots",
    Object.entries(study.rates).map(([name, rates]) => fittedRates(rates) && note(`Fitted, ${name}: ${fittedRates(rates)}.`)),
    warningsOf(study.warnings),
    element("div", { class: "panels" }, frames),
  );
  await Promise.all(study.panels.map((panel, index) => plot(frames[index], panel)));
}

function plot(frame, panel) {
  const traces = panel.series.map(({ name, colour, x, y, line, hollow, label }) => ({
    x, y, name: name ?? "", showlegend: name !== null, cliponaxis: false,
    mode: line === "solid" ? "lines+markers+text" : "lines+text",
    text: [label ? `${label} ` : ""], textposition: "middle left", textfont: { size: 10 },
    line: { color: colour, width: 1.5, dash: line === "solid" ? "solid" : "dot" },
    marker: { color: hollow.map((open) => (open ? "white" : colour)), line: { color: colour, width: 1 } },
  }));
  const [xs, ys] = ["x", "y"].map((axis) => panel.series.flatMap((series) => series[axis]));
  const decades = Math.log10(Math.max(...ys) / Math.min(...ys));
  const powers = { exponentformat: "power", dtick: Math.ceil(decades / 8) };
  const steps = { dtick: "D2", tickformat: "~g" };
  const levels = { range: [Math.min(...xs) - 1.3, Math.max(...xs) + 0.4], tickvals: [...new Set(xs)] };
  const epsilons = { type: "log", tickvals: [...new Set(xs)], tickformat: ".2~g" };
  const axis = (text, ticks) => ({ title: { text, standoff: 6 }, zeroline: false, ...ticks });
  const layout = {
    title: { text: panel.title, font: { size: 14 } },
    xaxis: axis(panel.x_label, panel.log_x ? epsilons : levels),
    yaxis: axis(panel.y_label, { type: "log", ...(decades > 2 ? powers : steps) }),
    legend: { orientation: "h", y: -0.25, font: { size: 11 } },
    margin: { l: 60, r: 10, t: 35, b: 40 },
  };
  return Plotly.newPlot(frame, traces, layout, { responsive: true, displayModeBar: false });
}
