// The server's messages in the page's words: it names a request's keys and the command's flags, and the page shows labels.
import { element } from "./dom.js";
import { ACCURACY, BOOKING, CLOCK, FELLER, GREEKS, HESTON, LIMITS, MARKET, ONE_ASSET, PRODUCTS, READING } from "./fields.js";

const SYMBOLS = { epsilon: "ε", Epsilon: "ε", relative_epsilon: "ε", kappa: "κ", sigma: "σ", v0: "v₀", s0: "the spot" };
const TITLES = {
  implausible_input: "Check the input", feller: "Feller's condition", on_bound: "At a bound", not_implied: "Forwards not implied",
  unconverged_positions: "Not converged", greek_accuracy: "Accuracy of the Greeks", scenario_accuracy: "Accuracy of the scenarios",
};
const HELD = { fixed: { label: "parameters to hold" } }; // a fold, and no one field
const FIELDS = [HELD, ACCURACY, BOOKING, CLOCK, FELLER, HESTON, LIMITS, MARKET, ...Object.values({ ...ONE_ASSET, ...PRODUCTS }).map(({ fields }) => fields)];
const LABELS = new Map(FIELDS.flatMap(Object.entries).map(([key, field]) => [key, (typeof field === "function" ? field({ payoff: {} }) : field).label]));

export const capitalised = (text) => text.replace(/^[a-z]/, (letter) => letter.toUpperCase());

// A plain word, such as strike, reads well as it is. What the server quotes is the user's own text.
export const inLabels = (message) => message.replace("2·kappa·theta", "2κθ").replace(/(?<!\w)'[^']*'|`(\w+)`|--(\w+)|\w+/g, (word, marked, flag) => {
  if (Object.hasOwn(READING, flag)) return `“${READING[flag].label}”`;
  const key = marked ?? word;
  if (Object.hasOwn(SYMBOLS, key)) return SYMBOLS[key];
  if (key.startsWith("d_") && GREEKS[key]) return GREEKS[key];
  return LABELS.has(key) && (marked || key.includes("_")) ? `“${LABELS.get(key)}”` : key;
}).replaceAll("`", "");

// A warning with a `title` is about a file, whose headings are not the page's to rename.
export const warningsOf = (warnings) => warnings.map(({ code, title, message }) => element(
  "p", { class: "warning" },
  element("strong", {}, `${title ?? TITLES[code] ?? capitalised(code.replaceAll("_", " "))}: `), title ? message.replaceAll("`", "") : inLabels(message),
));
