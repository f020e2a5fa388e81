// From pasted or dropped quotes to a fitted model. The server reads the file, so there is one reader.
import { slipsIn } from "./advice.js";
import { post, Refusal, sampleSurface, send } from "./api.js";
import { chart } from "./chart.js";
import { byId, element, facts, fill, note, warningsOf } from "./dom.js";
import { CLOCK, HESTON, MARKET } from "./fields.js";
import { figure, percent, rounded, tenor } from "./format.js";
import { group, laidOut } from "./groups.js";
import { assetsOf, pick } from "./trades.js";
import { flag } from "./widgets.js";

const MOST_BYTES = 2 ** 20;
const MOST_SMILES = 24;
const HELD = Object.fromEntries(Object.entries(HESTON).map(([key, field]) => [key, { ...field, placeholder: "fitted", folded: true }]));
const FELLER = { feller: { label: "Keep 2κθ ≥ σ² (Feller)", make: flag, span: 2, folded: true } };

const [held, feller] = [group(HELD, "fit.fixed.", {}), group(FELLER, "fit.", {})];
let market;
let copied; // the form's market when it was last copied here
let file; // a dropped file's bytes, which stand until the text is edited

function setMarket(given) {
  market = group({ ...MARKET, ...CLOCK }, "fit.", given);
  fill("fit-market", laidOut([market, held, feller], "Cash dividends, day count, parameters to hold"));
}

// What was typed here stands until the form's market changes.
export function offerMarket(request) {
  const given = { ...pick(request, Object.keys(CLOCK)), ...pick({ ...assetsOf(request.model)[0], r: request.model.r }, Object.keys(MARKET)) };
  if (JSON.stringify(given) !== copied) setMarket(given);
  copied = JSON.stringify(given);
}

export function takeSample() {
  const { quotes, ...given } = sampleSurface;
  const [strikes, maturities] = ["strike", "maturity"].map((key) => [...new Set(quotes.map((quote) => quote[key]))]);
  const cell = (strike, maturity) => percent(quotes.find((each) => each.strike === strike && each.maturity === maturity).volatility, 2);
  const rows = [["strike", ...maturities.map(tenor)], ...strikes.map((strike) => [strike, ...maturities.map((each) => cell(strike, each))])];
  byId("quotes").value = rows.map((row) => row.join("\t")).join("\n");
  file = undefined;
  setMarket({ ...pick(market.read(), Object.keys(CLOCK)), ...given });
}

export async function takeFile(chosen) {
  if (chosen.size > MOST_BYTES) throw new Error(`${chosen.name} is larger than 1 MiB. The command line reads files of up to 8 MiB.`);
  file = new Uint8Array(await chosen.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[file[0]] ?? "utf-8";
  byId("quotes").value = new TextDecoder(encoding).decode(file);
}

byId("quotes").addEventListener("input", () => { file = undefined; });

export async function fitQuotes(signal) {
  const [given, slips] = [market.read(), slipsIn(byId("fit-form"))];
  const query = new URLSearchParams(Object.entries(pick(given, ["s0", "day_count"])).filter(([, value]) => value !== undefined));
  const sheet = await (await send(`quotes?${query}`, file ?? byId("quotes").value, "text/csv", signal)).json();
  if (!given.valuation_date && sheet.quotes.some((quote) => typeof quote.maturity === "string")) {
    throw new Refusal({ errors: [{ field: "valuation_date", message: "is required, as the maturities are dates: give the quotes' day" }] });
  }
  const located = (text) => text.replace(/\bquotes\.(\d+)(?:\.(\w+))?/g, (_, index, key) => sheet.places[index] + (key ? ` (${key})` : ""));
  const fit = await post("calibrate", { ...given, ...feller.read(), fixed: held.read(), quotes: sheet.quotes }, signal).catch((error) => {
    error.errors &&= error.errors.map(({ field, message }) => ({ field: located(field), message: located(message) }));
    throw error;
  });
  const warnings = [...slips, ...fit.warnings.map(({ code, message }) => ({ code, message: located(message) }))];
  const parameters = Object.fromEntries(Object.keys(HESTON).map((key) => [key, rounded(fit.model[key], 6)]));
  // The market as typed, and not as echoed, so that its dates stay dates.
  return { ...fit, warnings, notes: sheet.notes, market: { ...given, ...parameters } };
}

function smile(quotes, spot) {
  const name = typeof quotes[0].maturity === "string" ? quotes[0].maturity : tenor(quotes[0].years);
  const points = (key) => quotes.filter((quote) => quote[key] !== null).toSorted((a, b) => a.strike - b.strike).map(
    (quote) => ({ x: quote.strike, y: quote[key], tip: `${quote.strike}: ${percent(quote[key], 2)}` }),
  );
  const marks = [
    quotes.some(({ strike }) => strike <= spot) && quotes.some(({ strike }) => strike >= spot) && { kind: "dates", xs: [spot], tone: "faint" },
    { kind: "line", points: points("fitted_volatility") },
    { kind: "dots", points: points("fitted_volatility"), radius: 1.5 },
    { kind: "dots", points: points("volatility"), tone: "hollow ink" },
  ];
  const y = { format: (value) => `${rounded(100 * value, 4)}%` };
  return element("div", {}, element("h3", {}, name), chart({ label: `The smile at ${name}`, marks, x: {}, y, height: 135 }));
}

export function fitView(fit) {
  const { v0, theta, kappa, sigma, rho, s0 } = fit.market;
  const smiles = [...Map.groupBy(fit.quotes.toSorted((a, b) => a.years - b.years), (quote) => quote.years).values()];
  const shown = smiles.filter((_, index) => index % Math.ceil(smiles.length / MOST_SMILES) === 0);
  return [
    facts(
      ["Vol now, √v₀", percent(Math.sqrt(v0), 2)], ["Long-run vol, √θ", percent(Math.sqrt(theta), 2)], ["Reversion, κ", figure(kappa)],
      ["Vol of vol, σ", figure(sigma)], ["Spot-vol corr., ρ", figure(rho)],
      ["RMS error", `${(100 * fit.rmse).toFixed(2)} vol pts`], ["Largest error", `${(100 * fit.max_error).toFixed(2)} vol pts`],
    ),
    note("Pricing with it replaces the form's market. If the spot changes, the trade's strike, barriers and past prices move in proportion."),
    warningsOf([...fit.warnings, ...fit.notes.map((message) => ({ code: "not used", message }))]),
    element("div", { class: "smiles" }, shown.map((quotes) => smile(quotes, s0))),
    note(
      "Implied volatility by strike. Circles are the quotes, and the line joins the model's values at those strikes.",
      shown.length < smiles.length && ` ${shown.length} of the ${smiles.length} maturities are drawn.`,
    ),
  ];
}
