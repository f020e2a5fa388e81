// From pasted or dropped quotes to a fitted model. The server reads the file, so there is one reader.
import { slipsIn } from "./advice.js";
import { post, Refusal, sampleSurface, send } from "./api.js";
import { chart } from "./chart.js";
import { byId, element, facts, fill, note } from "./dom.js";
import { CLOCK, FELLER, HESTON, LIMITS, MARKET, OF_HESTON, READING } from "./fields.js";
import { sheetBox } from "./files.js";
import { figure, percent, rounded, tenor } from "./format.js";
import { gridKeyOf } from "./grids.js";
import { group, laidOut } from "./groups.js";
import { inLabels, warningsOf } from "./labels.js";
import { gridChart } from "./surface.js";
import { marketsOf, pick } from "./trades.js";
import { select } from "./widgets.js";

const MOST_SMILES = 24;
const MOST_OF_A_CHAIN = 12;
// `seconds` is the time limit where none is typed. A grid may need more than a server's default.
export const TYPES = {
  heston: { name: "Heston", action: "Fit Heston" },
  local_volatility: { name: "Local volatility", action: "Fit local volatility", seconds: 30 },
  local_stochastic: { name: "Heston with a leverage", action: "Fit Heston with a leverage", seconds: 120 },
};
const METHOD = {
  type: { label: "Model", make: select, choices: Object.fromEntries(Object.entries(TYPES).map(([type, { name }]) => [type, name])), span: 2 },
  mixing: {
    label: "Mixing", placeholder: "1", when: ({ type }) => type === "local_stochastic",
    hint: "It scales the fitted vol of vol: 1 keeps it, and 0 is local volatility.",
  },
  time_limit: { label: "Time limit", unit: "s", placeholder: "automatic" },
};
const HELD = Object.fromEntries(Object.entries(HESTON).map(([key, field]) => [key, { ...field, placeholder: "fitted", ...OF_HESTON }]));

const held = group(HELD, "fit.fixed.", {});
const [method, feller, limits, reading] = [METHOD, FELLER, LIMITS, READING].map((fields) => group(fields, "fit.", {}));
const box = sheetBox("quotes");
const typed = new Set(); // the market's fields that were edited here, which win over a file's
let market;
let copied; // the form's market when it was last copied here

// Each model's part of a request, by its type.
function readMethods() {
  const { mixing, time_limit: limit } = method.read();
  const ofHeston = { ...feller.read(), fixed: held.read() };
  const own = { heston: ofHeston, local_stochastic: { ...ofHeston, mixing } };
  return Object.fromEntries(Object.entries(TYPES).map(([type, { seconds }]) => [type, { type, time_limit: limit ?? seconds, ...own[type] }]));
}

export const chosenType = () => method.read().type ?? "heston";

// Hides the fields that the chosen model has no use for.
function showMethod() {
  [method, held, feller].forEach((fields) => fields.read({ type: chosenType() }));
  fill("fit", TYPES[chosenType()].action);
}

fill("fit-method", laidOut([method]));
byId("fit-method").addEventListener("input", showMethod);
showMethod();

function setMarket(given) {
  market = group({ ...MARKET, ...CLOCK }, "fit.", given);
  fill("fit-market", laidOut([market, held, feller, limits, reading], "Cash dividends, parameters to hold, limits, the file's expiry"));
}

// What was typed here stands until the form's market changes.
export function offerMarket(request) {
  const given = pick(marketsOf(request)[0], Object.keys({ ...CLOCK, ...MARKET }));
  if (JSON.stringify(given) !== copied) {
    setMarket(given);
    typed.clear();
  }
  copied = JSON.stringify(given);
}

export function takeSample() {
  const { quotes, ...given } = sampleSurface;
  const [strikes, maturities] = ["strike", "maturity"].map((key) => [...new Set(quotes.map((quote) => quote[key]))]);
  const cell = (strike, maturity) => percent(quotes.find((each) => each.strike === strike && each.maturity === maturity).volatility, 2);
  const rows = [["strike", ...maturities.map(tenor)], ...strikes.map((strike) => [strike, ...maturities.map((each) => cell(strike, each))])];
  box.write(rows.map((row) => row.join("\t")).join("\n"));
  setMarket({ ...pick(market.read(), Object.keys(CLOCK)), ...given });
}

export const takeFile = box.take;

byId("fit-market").addEventListener("input", ({ target }) => typed.add(target.id.match(/fit\.(\w+)/)?.[1]));

async function readSheet(keys, signal) {
  const hints = { ...pick(market.read(), [...keys, "day_count"]), ...reading.read() };
  const query = new URLSearchParams(Object.entries(hints).filter(([, value]) => value !== undefined && typeof value !== "object"));
  return (await send(`quotes?${query}`, box.read(), "text/csv", signal)).json();
}

// What was typed wins over the file, and the file over what was copied from the form.
async function sheetAndMarket(signal) {
  const own = ["s0", "valuation_date", "r"].filter((key) => typed.has(key));
  let sheet = await readSheet(own, signal).catch((error) => { if (error.status !== 422) throw error; });
  const unstated = ["s0", "valuation_date"].filter((key) => !own.includes(key) && !sheet?.market[key] && market.read()[key]);
  if (!sheet || unstated.length) sheet = await readSheet([...own, ...unstated], signal);
  const isPaired = ["call", "put"].every((side) => sheet.quotes.some((quote) => quote.option === side && quote.bid > 0));
  const stated = { ...(isPaired && { r: undefined, q: undefined }), ...sheet.market };
  const taken = Object.keys(stated).filter((key) => !typed.has(key) || market.read()[key] === undefined);
  if (taken.length) setMarket({ ...market.read(), ...pick(stated, taken) });
  taken.forEach((key) => typed.delete(key));
  return [sheet, market.read()];
}

// The quotes and settings as they stand. `fitted(type, signal)` fits each model to them once.
export async function readQuotes(signal) {
  const slips = slipsIn(byId("fit-form"));
  const [sheet, given] = await sheetAndMarket(signal);
  if (!given.valuation_date && sheet.quotes.some((quote) => typeof quote.maturity === "string")) {
    throw new Refusal({ errors: [{ field: "valuation_date", message: "is required, as the maturities are dates: give the quotes' day" }] });
  }
  const [methods, bounds, fits] = [readMethods(), limits.read(), {}];
  return { fitted: async (type, later) => (fits[type] ??= await fitTo(sheet, given, { ...methods[type], ...bounds }, slips, later)) };
}

async function fitTo(sheet, given, settings, slips, signal) {
  const located = (text) => text.replace(/\bquotes\.(\d+)(?:\.(\w+))?/g, (_, index, key) => sheet.places[index] + (key ? ` (${key})` : ""));
  const fit = await post("calibrate", { ...given, ...settings, quotes: sheet.quotes, left_out: sheet.left_out }, signal).catch((error) => {
    error.errors &&= error.errors.map(({ field, message }) => ({ field: located(field), message: located(message) }));
    throw error;
  });
  const warnings = [...slips, ...fit.warnings.map(({ code, message }) => ({ code, message: located(message) }))];
  const numbers = Object.entries(pick(fit.model, Object.keys(HESTON))).map(([key, value]) => [key, rounded(value, 6)]);
  const parameters = { ...pick(fit.model, ["type", gridKeyOf(fit.model)]), ...Object.fromEntries(numbers) };
  // The market as typed, and not as echoed, so that its dates stay dates; but with the curves that parity implied.
  const curves = Object.fromEntries(["r", "q"].filter((key) => fit.model[key]?.times && !given[key]?.times).map((key) => [key, fit.model[key]]));
  const implied = fit.inside_spread !== null && fit.model.q?.times && { q: fit.model.q };
  return { ...fit, warnings, mixing: settings.mixing, notes: sheet.notes, market: { ...given, r: given.r ?? fit.model.r, ...curves, ...implied, ...parameters } };
}

function smile(quotes, spot) {
  const name = typeof quotes[0].maturity === "string" ? quotes[0].maturity : tenor(quotes[0].years);
  const points = (key) => quotes.filter((quote) => quote[key] !== null).toSorted((a, b) => a.strike - b.strike).map(
    (quote) => ({ x: quote.strike, y: quote[key], tip: `${quote.strike}: ${percent(quote[key], 2)}` }),
  );
  const marks = [
    quotes.some(({ strike }) => strike <= spot) && quotes.some(({ strike }) => strike >= spot) && { kind: "dates", xs: [spot], tone: "faint" },
    { kind: "line", points: points("fitted_volatility") },
    ...(quotes.some((quote) => quote.ask !== null) ? [
      { kind: "dots", points: points("bid_volatility"), radius: 1.5, tone: "good", name: "bid" },
      { kind: "dots", points: points("ask_volatility"), radius: 1.5, tone: "bad", name: "ask" },
    ] : [
      { kind: "dots", points: points("fitted_volatility"), radius: 1.5 },
      { kind: "dots", points: points("volatility"), tone: "hollow ink" },
    ]),
  ];
  const y = { format: (value) => `${rounded(100 * value, 4)}%` };
  return element("div", {}, element("h3", {}, name), chart({ label: `The smile at ${name}`, marks, x: {}, y, height: 135 }));
}

// Evenly in √T, so that a chain's many short expiries do not crowd out the long ones.
function chosen(smiles, most) {
  if (smiles.length <= most) return smiles;
  const root = (quotes) => Math.sqrt(quotes[0].years);
  const rest = new Set(smiles);
  for (let index = 0; index < most; index += 1) {
    const target = root(smiles[0]) + (root(smiles.at(-1)) - root(smiles[0])) * index / (most - 1);
    rest.delete([...rest].reduce((a, b) => (Math.abs(root(b) - target) < Math.abs(root(a) - target) ? b : a)));
  }
  return smiles.filter((quotes) => !rest.has(quotes));
}

export const fitName = ({ market: { type, leverage } }) => TYPES[leverage ? "local_stochastic" : type].name;

const hestonFacts = ({ v0, theta, kappa, sigma, rho }) => [
  ["Vol now, √v₀", percent(Math.sqrt(v0), 2)], ["Long-run vol, √θ", percent(Math.sqrt(theta), 2)], ["Reversion, κ", figure(kappa)],
  ["Vol of vol, σ", figure(sigma)], ["Spot-vol corr., ρ", figure(rho)],
];

export function fitView(fit) {
  const { type, s0, leverage } = fit.market;
  const isChain = fit.inside_spread !== null;
  const drawn = fit.quotes.filter((quote) => !isChain || quote.fitted_volatility !== null);
  const smiles = [...Map.groupBy(drawn.toSorted((a, b) => a.years - b.years), (quote) => quote.years).values()];
  const shown = chosen(smiles, isChain ? MOST_OF_A_CHAIN : MOST_SMILES);
  const leftOut = Object.entries(fit.left_out).map(([reason, count]) => `${count.toLocaleString("en")} ${reason}`);
  return [
    facts(
      ...(type === "heston" ? hestonFacts(fit.market) : []),
      ["RMS error", `${(100 * fit.rmse).toFixed(2)} vol pts`], ["Largest error", `${(100 * fit.max_error).toFixed(2)} vol pts`],
      ...(isChain ? [["Within bid and ask", percent(fit.inside_spread)]] : []),
    ),
    leftOut.length > 0 && note(`Left out: ${leftOut.join(", ")}.`),
    note("Pricing with it replaces the form's market. If the spot changes, the trade's strike, barriers and past prices move in proportion."),
    warningsOf([...fit.warnings, ...fit.notes.map((message) => ({ title: "The file", message: inLabels(message) }))]),
    element("div", { class: "smiles" }, shown.map((quotes) => smile(quotes, s0))),
    note(
      `Implied volatility by strike. ${isChain ? "Dots are the bids and asks" : "Circles are the quotes"}, and the line joins the model's values at those strikes.`,
      shown.length < smiles.length && ` ${shown.length} of the ${smiles.length} maturities are drawn.`,
    ),
    gridKeyOf(fit.market) && element("div", { class: "fitted-grid" }, element("h3", {}, leverage ? "Leverage" : "Local volatility"), gridChart(fit.market, 240)),
  ];
}
