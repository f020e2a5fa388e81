// Small SVG charts, drawn again at their real width so that text keeps its size.
// A mark is {kind, tone, ...}. `line`, `dots` and `bars` have points [{x, y, error, text, tip}];
// `level` has y; `band` has low and high; `dates` has xs.
import { element, present, shape } from "./dom.js";
import { plain, toError } from "./format.js";

const LETTER = 6; // pixels, about

function roundTicks([low, high], count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([10, 5, 2].find((each) => each * power <= rough * 1.45) ?? 1);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 || 0 }, (_, index) => (first + index) * step);
}

// With as many decimals as the step between ticks has.
const alike = (value, step) => (step > 1e-9 ? toError(value, step * 10.1) : plain(value));

function extent(values, padding) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = [finite.reduce((a, b) => Math.min(a, b), Infinity), finite.reduce((a, b) => Math.max(a, b), -Infinity)];
  const room = high - low > 1e-9 * Math.abs(high) ? (high - low) * padding : Math.abs(high) * 0.01 || 1;
  return finite.length ? [low - room, high + room] : [0, 1];
}

const heights = (mark) => [mark.y, mark.low, mark.high, ...(mark.points ?? []).flatMap(({ y, error = 0 }) => [y - error, y + error])];

const whisker = ({ x, y, error }, X, Y) => error > 0 && shape("path", {
  class: "whisker", d: `M${X(x)},${Y(y - error)}V${Y(y + error)}m-3,0h6M${X(x) - 3},${Y(y - error)}h6`,
});

const DRAW = {
  line: ({ points }, X, Y) => shape("polyline", { points: points.map(({ x, y }) => `${X(x).toFixed(1)},${Y(y).toFixed(1)}`).join(" ") }),
  dots: ({ points, radius = 3 }, X, Y) => points.map((point) => [
    whisker(point, X, Y), shape("circle", { cx: X(point.x), cy: Y(point.y), r: radius }, point.tip && shape("title", {}, point.tip)),
  ]),
  bars({ points }, X, Y) {
    const room = X(1) - X(0);
    const width = Math.min(44, room * 0.72);
    return points.map((point) => [
      shape("rect", { x: X(point.x) - width / 2, y: Y(point.y), width, height: Math.max(0, Y(0) - Y(point.y)) }, shape("title", {}, point.tip)),
      whisker(point, X, Y),
      room > 27 && shape("text", { x: X(point.x), y: Y(point.y + point.error) - 4, "text-anchor": "middle" }, point.text),
    ]);
  },
  level: ({ y }, X, Y, box) => shape("path", { d: `M${box.left},${Y(y)}H${box.right}` }),
  band: ({ low, high }, X, Y, box) => shape("rect", { x: box.left, width: box.right - box.left, y: Y(high), height: Y(low) - Y(high) }),
  // Many dates would hide the picture, so they become a comb along the axis.
  dates({ xs }, X, Y, box) {
    const comb = xs.length > 24;
    return shape("path", { class: comb && "comb", d: xs.map((x) => `M${X(x)},${box.bottom}V${comb ? box.bottom - 5 : box.top}`).join("") });
  },
};

function draw({ label, x, y, height = 200 }, marks, width) {
  const xRange = x.range ?? extent(marks.flatMap((mark) => (mark.points ?? []).map((point) => point.x)), 0.04);
  const yRange = y.range ?? extent(marks.flatMap(heights), 0.07);
  const yTicks = roundTicks(yRange, height / 38).map((at, _, all) => [at, y.format?.(at) ?? alike(at, all[1] - all[0])]);
  const left = 10 + LETTER * Math.max(2, ...yTicks.map(([, text]) => text.length));
  const box = { left, right: width - 12, top: 8, bottom: height - (x.title ? 34 : 20) };
  const scale = ([low, high], from, to) => (value) => from + (to - from) * (value - low) / (high - low);
  const [X, Y] = [scale(xRange, box.left, box.right), scale(yRange, box.bottom, box.top)];
  const named = x.ticks ?? roundTicks(xRange, width / 80).map((at) => [at, (x.format ?? plain)(at)]);
  const widest = 2 + LETTER * Math.max(...named.map(([, text]) => text.length));
  const xTicks = named.filter((_, index) => index % Math.ceil(named.length * widest / (box.right - box.left)) === 0);
  return shape(
    "svg", { width, height, role: "img", "aria-label": label },
    yTicks.map(([at, text]) => [
      shape("path", { class: "grid", d: `M${box.left},${Y(at)}H${box.right}` }),
      shape("text", { x: box.left - 6, y: Y(at) + 4, "text-anchor": "end" }, text),
    ]),
    shape("path", { class: "axis", d: `M${box.left},${box.bottom}H${box.right}` }),
    xTicks.map(([at, text]) => shape("text", { x: X(at), y: box.bottom + 14, "text-anchor": "middle" }, text)),
    x.title && shape("text", { x: (box.left + box.right) / 2, y: height - 4, "text-anchor": "middle" }, x.title),
    marks.map((mark) => shape("g", { class: `${mark.kind} ${mark.tone ?? "main"}` }, DRAW[mark.kind](mark, X, Y, box))),
  );
}

// Marks that have a `name` make the legend.
export function chart(options) {
  const marks = present(options.marks);
  const frame = element("div", { class: "chart" });
  frame.style.height = `${options.height ?? 200}px`;
  new ResizeObserver(() => frame.clientWidth > 80 && frame.replaceChildren(draw(options, marks, frame.clientWidth))).observe(frame);
  const named = new Map(marks.filter((mark) => mark.name).map((mark) => [mark.name, mark]));
  const keys = [...named].map(([name, { kind, tone = "main" }]) => element("span", {}, element("i", { class: `key-${kind} ${tone}` }), name));
  return element("figure", {}, frame, keys.length > 0 && element("figcaption", { class: "legend" }, keys));
}
