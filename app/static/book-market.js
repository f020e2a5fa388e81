// The market of a book: a model for each of its assets, and a correlation for each pair that one position has.
import { button, element, fill, note } from "./dom.js";
import { ONE_ASSET } from "./fields.js";
import { figure } from "./format.js";
import { pick } from "./trades.js";
import { number } from "./values.js";
import { errorSlot } from "./widgets.js";

const DATED = ["valuation_date", "day_count"];

const assets = new Map(); // by name: {model, source, clock}
const correlations = new Map(); // by pair, as typed

export const namesOf = ({ asset }) => [asset].flat();

const keyOf = (pair) => JSON.stringify(pair.toSorted());
const pairsOf = (position) => namesOf(position).flatMap((name, index, names) => names.slice(index + 1).map((other) => [name, other]));
const allPairs = (positions) => [...new Map(positions.flatMap(pairsOf).map((pair) => [keyOf(pair), pair])).values()];
const allNames = (positions) => [...new Set(positions.flatMap(namesOf))];
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export const knownNames = () => [...assets.keys()];

// Each asset's own valuation date and day count, where it came with them.
export const clocksOf = (positions) => allNames(positions).filter((name) => assets.has(name)).map((name) => [name, assets.get(name).clock]);

// A market, a request that has one, or one model or fit, which is named as its file is. Returns all that the file holds.
export function takeMarket(text, source) {
  let whole;
  try {
    whole = JSON.parse(text);
  } catch {
    throw new Error(`${source} is not JSON. A market is as in {"assets": {"SPX": {"type": "heston", …}}}.`);
  }
  const isOne = isObject(whole?.model) || typeof whole?.type === "string";
  const market = isOne ? { assets: { [source.replace(/\.\w+$/, "")]: whole } } : whole?.market ?? whole;
  if (!isObject(market?.assets)) throw new Error(`${source} has no assets by name, as in {"assets": {"SPX": {"type": "heston", …}}}.`);
  const taken = Object.entries(market.assets).map(([name, given]) => {
    if (typeof given === "string") throw new Error(`${source} gives ${name} as another file, which a page cannot open. Put that file's text in its place.`);
    const model = given?.model ?? given;
    if (!Object.hasOwn(ONE_ASSET, model?.type)) throw new Error(`In ${source}, ${name} needs a type: ${Object.keys(ONE_ASSET).join(", ")}.`);
    return [name, { model, source, clock: pick({ ...whole, ...given.request, ...given }, DATED) }];
  });
  const pairs = market.correlations ?? [];
  if (!Array.isArray(pairs) || !pairs.every((pair) => Array.isArray(pair?.assets) && pair.assets.length === 2 && "value" in pair)) {
    throw new Error(`In ${source}, each correlation must be as in {"assets": ["SPX", "SX5E"], "value": 0.7}.`);
  }
  if (!isOne) [assets, correlations].forEach((each) => each.clear());
  taken.forEach(([name, asset]) => assets.set(name, asset));
  pairs.forEach((pair) => correlations.set(keyOf(pair.assets), String(pair.value)));
  return whole;
}

// Why the market cannot value it, if it cannot.
export function lackOf(position) {
  const [name] = namesOf(position).filter((each) => !assets.has(each));
  if (name !== undefined) return `${name} has no model. Give it one under “Its market”.`;
  const [pair] = pairsOf(position).filter((each) => !correlations.get(keyOf(each)));
  return pair && `${pair.join(" and ")} have no correlation. Type it under “Its market”.`;
}

export const marketFor = (positions, others) => ({
  assets: Object.fromEntries([...allNames(positions), ...others].filter((name) => assets.has(name)).map((name) => [name, assets.get(name).model])),
  correlations: allPairs(positions).map((pair) => ({ assets: pair, value: number.parse(correlations.get(keyOf(pair))) })),
});

// `offers()` gives the page's own markets by their source. One that is chosen is copied, so that the next fit can be another asset's.
export function showMarket(positions, offers, changed) {
  const rows = allNames(positions).map((name) => {
    const { model, source } = assets.get(name) ?? {};
    const give = (from) => () => {
      const { valuation_date, day_count, ...stock } = offers()[from];
      assets.set(name, { model: stock, source: from, clock: { valuation_date, day_count } });
      showMarket(positions, offers, changed);
      changed();
    };
    const described = model && `${ONE_ASSET[model.type].name}${model.leverage ? " with a leverage" : ""} at ${figure(Number(model.s0), 6)}, from ${source}`;
    return element(
      "li", {}, element("strong", {}, name), element("span", { class: model ? "muted" : "error" }, described ?? "No model yet"),
      element("span", { class: "row" }, Object.entries(offers()).map(([from, market]) => (
        button(`Use ${from}`, give(from), { class: "quiet", disabled: !market, "aria-label": `Use ${from} for ${name}` })
      ))),
    );
  });
  const pairs = allPairs(positions).map((pair) => {
    const box = element("input", { value: correlations.get(keyOf(pair)), placeholder: "−1 to 1", autocomplete: "off" });
    box.addEventListener("input", () => correlations.set(keyOf(pair), box.value.trim()));
    return element("li", {}, element("label", {}, `Correlation of ${pair.join(" and ")}`, box));
  });
  const none = note("The book's assets appear here. Give each the form's model or a fit, or drop a market's JSON file.");
  fill("book-market", rows.length ? element("ul", { class: "assets" }, rows, pairs) : none, errorSlot("book.market"));
}
