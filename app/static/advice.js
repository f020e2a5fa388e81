// Advice in the page's own units. The server's is in decimals, and would mislead in a box of percent or of prices.
import { byId } from "./dom.js";
import { plain } from "./format.js";
import { entriesOf, THOUSANDS } from "./lists.js";
import { number } from "./values.js";

const PRICES = /\.(s0|strike|barrier|barrier-upper|rebate|initial|past_fixings|past_average|past_extreme|last_reset_price)$/;

export const isShown = (node) => !node.closest("[hidden]");

// What to type instead of a text that the server cannot read, if the page knows better than it.
export function mendFor({ id, value, dataset }) {
  const entries = "list" in dataset ? entriesOf(value.trim()) : [value.trim()];
  if (!entries) return "may be read in two ways; put a semicolon between entries, and write each as in 4500.5";
  if (THOUSANDS.test(value.trim()) && typeof number.parse(value.trim()) === "string" && !/notional|cash|target/.test(id)) {
    return `may be read in two ways; type ${value.replace(",", "").trim()} or ${Number(value.replace(",", "."))}`;
  }
  if ("percent" in dataset || !value.includes("%")) return undefined;
  if (id.endsWith(".dividends")) return "are cash amounts, not percentages; give a percentage under Yield";
  const typed = number.parse(entries.find((entry) => entry.endsWith("%"))?.slice(0, -1).trim() ?? "");
  if (typeof typed !== "number") return undefined;
  if ("variance" in dataset) return `is a variance; for a volatility of ${typed}%, type ${plain((typed / 100) ** 2)}`;
  if (!PRICES.test(id)) return undefined;
  const spot = Number(byId("model.s0")?.value) || 100;
  return `is a price, not a percentage; for ${typed}% of a spot of ${spot}, type ${plain(typed * spot / 100)}`;
}

// Warnings of decimals typed in boxes of percent. A % sign says that the figure is meant.
export function slipsIn(form) {
  return [...form.querySelectorAll("input[data-percent]")].filter(isShown).flatMap(({ value, dataset, labels }) => {
    const isSlip = (figure) => typeof figure === "number" && figure !== 0 && Math.abs(figure) < dataset.percent;
    const slip = entriesOf(value.trim())?.map(number.parse).find(isSlip);
    if (slip === undefined) return [];
    const meant = plain(100 * slip);
    const message = `${labels[0].textContent} is in percent, so ${slip} was taken as ${slip}%. For ${meant}%, type ${meant}. If it is meant, type ${slip}%.`;
    return [{ code: "implausible_input", message }];
  });
}

// A warning that names a box of percent says what to write in a request, which is not what to type.
export function inPageUnits(form, { code, message }) {
  const names = new Set(message.match(/\w+/g));
  const named = [...form.querySelectorAll("[data-percent]")].filter(isShown).some(({ id }) => names.has(id.split(".").at(-1)));
  const unit = code === "implausible_input" && named ? " (That is in decimals, and its box is in percent: type 65 for 0.65.)" : "";
  return { code, message: message + unit };
}
