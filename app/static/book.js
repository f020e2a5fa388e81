// From a dropped book to its risk. The server reads the file, so there is one reader.
import { slipsIn } from "./advice.js";
import { post, Refusal, send } from "./api.js";
import { clocksOf, knownNames, lackOf, marketFor, showMarket, takeMarket } from "./book-market.js";
import { badRowsView, gridName, riskView } from "./book-result.js";
import { byId, fill } from "./dom.js";
import { ACCURACY, CLOCK, EPSILON } from "./fields.js";
import { sheetBox } from "./files.js";
import { group, laidOut } from "./groups.js";
import { capitalised, inLabels } from "./labels.js";
import { listOf, percentage } from "./values.js";
import { drop, WORK } from "./work.js";

const SECONDS = 60;
const ONLY_ASSET = "Stock"; // of a book that names none
const moves = (label, unit, hint) => ({ label, unit, hint, codec: listOf(percentage), placeholder: "none", least: 0.5 });
const FIELDS = {
  spot: { ...moves("Spot moves", "%", "All assets move together."), span: 2 },
  volatility: moves("Volatility moves", "pts", "Each is tried with each move of the spot."),
  valuation_date: CLOCK.valuation_date,
  epsilon: { ...EPSILON, hint: "For one unit of each position: a price, or a percentage of its notional or spot." },
  time_limit: { ...ACCURACY.time_limit, placeholder: String(SECONDS) },
  greek_tolerance: { ...ACCURACY.greek_tolerance, folded: true, placeholder: "3" },
  seed: { ...ACCURACY.seed, folded: true },
  day_count: CLOCK.day_count,
};

const sheet = sheetBox("book");
let settings;
let positions = []; // as last read
let named = []; // the market file's scenarios
let offers;
let lent = {}; // the clock that the market gave the form, which another market may replace

function setSettings(given) {
  settings = group(FIELDS, "book.", given, given);
  fill("book-settings", laidOut([settings], "Greeks' error, seed, day count"));
}

// A result must not outlive its inputs.
function forget() {
  drop(WORK.book);
  fill("book-result");
  fill("book-status");
}

// The market's day and day count fill the boxes that the user has not.
function lendClock() {
  const given = settings.read();
  for (const key of Object.keys(CLOCK)) {
    const offered = clocksOf(positions).map(([, clock]) => clock[key]).find(Boolean);
    if (!offered || ![undefined, lent[key]].includes(given[key])) continue;
    byId(`book.${key}`).value = offered;
    lent = { ...lent, [key]: offered };
  }
}

// `markets()` gives the page's own markets, by their source.
export function offerMarkets(markets = offers) {
  offers = markets;
  showMarket(positions, offers, () => {
    forget();
    lendClock();
  });
}

export const takeBook = sheet.take;

export async function takeMarketFile(file) {
  const { scenarios } = takeMarket(await file.text(), file.name);
  named = Array.isArray(scenarios) ? scenarios : [];
}

export async function takeSampleBook() {
  const fetched = async (name) => new File([await (await fetch(`static/${name}`)).blob()], name);
  await takeBook(await fetched("sample-book.csv"));
  await takeMarketFile(await fetched("sample-market.json"));
}

async function readBook(signal) {
  const read = async (names) => {
    const query = new URLSearchParams({ assets: names.join("|"), day_count: settings.read().day_count ?? "act_365f" });
    return (await send(`positions?${query}`, sheet.read(), "text/csv", signal)).json();
  };
  return read(knownNames()).catch((error) => {
    if (!error.errors?.some(({ message }) => message.includes("no column for asset"))) throw error;
    return read([ONLY_ASSET]);
  });
}

// Every move of the spot with every move of the volatility. The unshocked market is among them, and is not sent.
function gridOf(given) {
  const [spots, shifts] = ["spot", "volatility"].map((field) => {
    if (given[field]?.every(Number.isFinite) === false) throw new Refusal({ errors: [{ field, message: "must be figures, as in -10, -5, 5, 10" }] });
    return [...new Set([0, ...given[field] ?? []])].toSorted((a, b) => a - b);
  });
  const scenarios = shifts.flatMap((volatility) => spots.map((spot) => ({ id: gridName(spot, volatility), spot, volatility })))
    .filter(({ spot, volatility }) => spot || volatility);
  return { spots, shifts, scenarios, count: scenarios.length };
}

// A row that the server refuses moves from `good` to `bad`, and the rest are asked for again.
async function riskOf(good, bad, request, signal) {
  while (good.length) {
    const held = good.map(({ position }) => position);
    try {
      return await post("risk", { ...request, market: marketFor(held, named.map((each) => each?.asset)), positions: held }, signal);
    } catch (error) {
      const faults = Map.groupBy(error.errors ?? [], ({ field }) => good[field.match(/^positions\.(\d+)/)?.[1]]);
      if (!faults.size || faults.has(undefined)) throw Object.assign(error, faults.size && { errors: faults.get(undefined) });
      for (const [entry, errors] of faults) {
        good.splice(good.indexOf(entry), 1);
        bad.push({ ...entry, messages: errors.map(({ field, message }) => capitalised(inLabels(`${field.replace(/^positions\.\d+\.?(payoff\.)?/, "")} ${message}.`.trim()))) });
      }
    }
  }
  return undefined;
}

export async function valueBook(signal, prepare) {
  fill("book-result");
  await prepare?.();
  if (!sheet.read().length) return knownNames().length ? "The market is loaded. Now drop its book." : "Drop or paste a book first.";
  const book = await readBook(signal);
  ({ positions } = book);
  offerMarkets();
  lendClock();
  const { spot, volatility, ...given } = settings.read();
  const entries = positions.map((position, index) => ({ position, row: book.rows[index], id: position.payoff.id, messages: [lackOf(position)] }));
  const [good, lacking] = [true, false].map((wanted) => entries.filter(({ messages: [lack] }) => !lack === wanted));
  const [bad, grid] = [[...book.bad_rows, ...lacking], gridOf({ spot, volatility })];
  const request = {
    ...given, time_limit: given.time_limit ?? SECONDS, greek_tolerance: given.greek_tolerance ?? 0.03,
    greeks: ["delta", "gamma", "vega", "theta", "rho"], scenarios: [...grid.scenarios, ...named],
  };
  const risk = await riskOf(good, bad, request, signal).catch((error) => {
    // The grid's scenarios are the two boxes' to answer for, and each fault is said once.
    const placed = (error.errors ?? []).map(({ field, message }) => {
      const [, index, key] = field.match(/^scenarios\.(\d+)\.?(\w*)/) ?? [];
      if (!index) return { field, message };
      return { field: index < grid.count ? key || "spot" : `The market file's scenario ${index - grid.count + 1} ${key}`, message };
    });
    throw Object.assign(error, { errors: [...new Map(placed.map((each) => [each.field, each])).values()] });
  });
  if (!risk) {
    const isMarketless = lacking.length === entries.length && !book.bad_rows.length;
    fill("book-result", !isMarketless && badRowsView(bad));
    return isMarketless ? "Complete its market, then press Value the book." : "No row could be valued.";
  }
  const warnings = [
    ...slipsIn(byId("book-form")),
    ...clocksOf(positions).filter(([, { valuation_date: day }]) => day && day !== given.valuation_date).map(([name, clock]) => (
      { title: "Dates differ", message: `The market of ${name} is of ${clock.valuation_date}, and is used as if it were of the valuation date.` }
    )),
    ...book.warnings.map(({ row, messages }) => ({ title: `Row ${row}`, message: messages.join(" ") })),
    ...book.notes.map((message) => ({ title: "The file", message })),
  ];
  fill("book-result", riskView(risk, { rows: good.map(({ row }) => row), bad, grid, warnings }));
  return `${risk.converged ? "Valued" : "Not converged on"} ${good.length.toLocaleString("en")} of ${good.length + bad.length} rows in ${risk.elapsed_seconds.toFixed(1)} s`;
}

setSettings({ spot: [-0.2, -0.1, -0.05, 0.05, 0.1, 0.2], volatility: [-0.05, 0.05], relative_epsilon: 0.0005 });
byId("book-form").addEventListener("input", ({ target }) => target.type !== "file" && forget());
