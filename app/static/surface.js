// A grid in a line and as a picture, and the control that keeps it whole.
import { chart } from "./chart.js";
import { button, element } from "./dom.js";
import { level, percent, plain, tenor } from "./format.js";
import { gridKeyOf, moneynessOf, valueAt, volatilityOf } from "./grids.js";
import { framed } from "./widgets.js";

const TONES = ["bad", "warm", "good", "main", "ink"];
const DEVIATIONS = [-3, 2.5]; // of the log-price: few paths go further, and the wings would hide the rest
const KINDS = {
  surface: { name: "local volatility", tick: level, figure: percent },
  leverage: { name: "leverage", tick: plain, figure: (value) => value.toFixed(2) },
};

const nameOf = (when) => (typeof when === "number" ? tenor(when) : when);

function summaryOf(grid, key) {
  const { figure } = KINDS[key];
  const all = grid.values.flat();
  if (all.every((value) => value === all[0])) return `Flat at ${figure(all[0])}. Fit one under Fit to quotes.`;
  const middle = grid.values.map((_, row) => valueAt(grid, row, 1));
  const [low, high] = [Math.min(...middle), Math.max(...middle)].map((value) => figure(value));
  const times = grid.times.length > 1 ? `${grid.times.length} times to` : "one time,";
  return `${all.length.toLocaleString("en")} values at ${times} ${nameOf(grid.times.at(-1))}; ${low === high ? low : `${low} to ${high}`} at the money.`;
}

// Evenly in √T, as the smiles are. Dated rows go by their order.
function rowsToDraw(times) {
  const roots = times.map((when, row) => (times.every(Number.isFinite) ? Math.sqrt(when) : row + 1));
  if (roots.length <= TONES.length) return [...roots.keys()];
  return [...new Set(TONES.map((_, index) => roots.findIndex((root) => root >= roots.at(-1) * ((index + 1) / TONES.length))))];
}

export function gridChart(asset, height) {
  const key = gridKeyOf(asset);
  const [grid, { name, tick }] = [asset[key], KINDS[key]];
  const marks = rowsToDraw(grid.times).map((row, index) => {
    const deviation = Math.min(0.4, volatilityOf(asset) * Math.sqrt(grid.times[row]) || 0.2);
    const [low, high] = DEVIATIONS.map((count) => Math.exp(count * deviation));
    const xs = [low, ...moneynessOf(grid, row).filter((x) => x > low && x < high), high];
    return { kind: "line", points: xs.map((x) => ({ x, y: valueAt(grid, row, x) })), tone: TONES[index], name: nameOf(grid.times[row]) };
  });
  return chart({ label: `The ${name} by moneyness`, marks, height, x: { title: "price over forward", format: level }, y: { format: tick } });
}

// `field.key` names the grid. Only a leverage can be dropped: Heston stands without one.
export function grid(field, id, given, request) {
  let kept = given;
  const index = id.match(/assets\.(\d+)/)?.[1];
  const asset = request.model.assets?.[index] ?? request.model;
  const body = element("div", { class: "surface" }, given && [
    element("output", { id }, summaryOf(given, field.key)),
    element("details", { open: !index }, element("summary", {}, "Picture"), gridChart(asset, 140)),
  ]);
  function drop({ target: { form } }) {
    kept = undefined;
    body.replaceChildren();
    form.elements[id.replace(/\w+$/, "v0")].focus();
    form.dispatchEvent(new Event("change"));
  }
  const aside = given && field.key === "leverage" && button("Drop the leverage", drop, { class: "quiet" });
  return { node: framed({ span: 3, ...field }, id, body, aside), read: () => kept };
}
