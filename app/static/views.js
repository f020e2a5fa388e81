// Responses as text, tables and plots.
import { element } from "./dom.js";

const placesFor = (error) => Math.min(12, Math.max(0, 1 - Math.floor(Math.log10(error))));

// To the error's second digit.
export function withError(value, error) {
  const places = placesFor(error);
  return `${value.toFixed(places)} ± ${places > 9 ? error.toExponential(1) : error.toFixed(places)}`;
}

function figure(value) {
  if (value === null) return "–";
  if (typeof value === "string") return value;
  if (Number.isInteger(value)) return value.toLocaleString("en");
  return Math.abs(value) < 1e-3 || Math.abs(value) >= 1e4 ? value.toExponential(2) : value.toPrecision(4);
}

function table(caption, rows, columns) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const head = element("thead", {}, row("th", columns.map((name) => name.replace("_", " "))));
  const body = element("tbody", {}, ...rows.map((each) => row("td", columns.map((name) => figure(each[name])))));
  return element("div", { class: "scroll", tabindex: 0 }, element("table", {}, element("caption", {}, caption), head, body));
}

const warningsOf = ({ warnings }) => warnings.map(
  ({ code, message }) => element("p", { class: "warning" }, element("strong", {}, `${code}: `), message),
);

const ratesOf = (rates) => Object.entries(rates).map(([name, rate]) => `${name} ${rate?.toFixed(2) ?? "–"}`).join(", ");

export function priceDetails(result) {
  const { reference, rmse } = result;
  const greeks = Object.entries(result.greeks ?? {}).map(([greek, g]) => ({ greek, value: withError(g.value, g.rmse) }));
  const columns = ["level", "steps", "samples", "mean", "variance", "standard_error", "kurtosis", "consistency"];
  return [
    reference && element("p", {}, `Reference: ${reference.price.toFixed(placesFor(rmse))} (${reference.method})`),
    ...warningsOf(result),
    greeks.length > 0 && table("Greeks", greeks, ["greek", "value"]),
    table("Levels", result.levels, columns),
    element("p", { class: "muted" }, `Offset ${figure(result.offset)}. Rates: ${ratesOf(result.rates)}. Seed ${result.seed}.`),
  ].filter(Boolean);
}

// Plotly is large, so it loads only when a study is asked for.
const loadPlotly = () => window.Plotly ?? new Promise((resolve, reject) => {
  const script = element("script", { src: "static/plotly.min.js" });
  document.head.append(Object.assign(script, { onload: resolve, onerror: () => reject(new Error("Plotly did not load.")) }));
});

export async function showStudy(section, study) {
  await loadPlotly();
  const frames = study.panels.map((panel) => element("div", { role: "img", "aria-label": panel.title }));
  section.querySelectorAll(".panels > div").forEach((old) => Plotly.purge(old));
  section.replaceChildren(
    element("h2", {}, "Convergence study"),
    ...Object.entries(study.rates).map(([name, rates]) => element("p", { class: "muted" }, `Fitted, ${name}: ${ratesOf(rates)}.`)),
    ...warningsOf(study),
    element("div", { class: "panels" }, ...frames),
  );
  section.hidden = false;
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
