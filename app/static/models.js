// One trade under each model of the same quotes. The gap between them is the model risk.
import { post } from "./api.js";
import { chart } from "./chart.js";
import { button, element, facts, note, table } from "./dom.js";
import { inMoney, percent } from "./format.js";
import { inLabels, warningsOf } from "./labels.js";
import { TYPES } from "./quotes.js";
import { withFit } from "./trades.js";

const SECONDS = 10; // a stated limit gets a slow model's best answer, where the default may get a refusal
const TONES = ["main", "warm", "good"];

async function valued(row, quotes, { request, asset, target }, signal) {
  row.fit = await quotes.fitted(row.type, signal);
  const asked = { time_limit: SECONDS, ...withFit(request, row.fit.market, asset), greeks: undefined };
  if (target === undefined) {
    row.answer = await post("price", asked, signal);
    return { value: row.answer.price, error: row.answer.rmse };
  }
  row.answer = await post("solve", { ...asked, solve_for: "coupon", target }, signal);
  return { value: 100 * row.answer.value, error: 100 * row.answer.value_rmse };
}

// The errors are added, since the models may share random numbers.
const gapOf = (a, b) => [a.value - b.value, a.error + b.error];

function headline(rows, unit) {
  const sorted = rows.toSorted((a, b) => a.value - b.value);
  const [low, high] = [sorted[0], sorted.at(-1)];
  const [gap, error] = gapOf(high, low);
  return element(
    "div", { class: "headline" },
    element("div", {}, element("p", { class: "figure", id: "model-gap" }, inMoney(gap, error) + unit), element("p", { class: "muted" }, "Model risk: the highest less the lowest")),
    facts(["Highest", high.name], ["Lowest", low.name], gap < 2 * error && ["The gap", "is within its error: lower ε to see it"]),
  );
}

function view(rows, { asset, request, target }, use) {
  const [what, unit] = target === undefined ? ["Price", ""] : [`Coupon per date that gives ${target.toLocaleString("en")}`, "%"];
  const done = rows.filter((row) => row.answer);
  const cards = rows.map((row, index) => element(
    "section", { class: `model ${TONES[index]}`, "aria-label": row.name },
    element("h3", {}, row.name),
    row.answer ? [
      element("p", { class: "figure" }, inMoney(row.value, row.error) + unit),
      !row.answer.converged && element("p", { class: "error" }, "Not converged"),
      facts(
        ["Fit's RMS error", `${(100 * row.fit.rmse).toFixed(2)} vol pts`],
        row.fit.inside_spread !== null && ["Within bid and ask", percent(row.fit.inside_spread)],
        row.fit.mixing < 1 && ["Mixing", String(row.fit.mixing)],
        row.answer.autocall && ["Chance of a loss", percent(row.answer.autocall.loss_probability)],
      ),
      element("p", { class: "row" }, button("Use this model", () => use(row.fit.market, asset), { "aria-label": `Use this model: ${row.name}` })),
    ] : element("p", { class: row.fault ? "error" : "muted" }, row.fault ?? "No answer yet"),
  ));
  const marks = rows.map((row, x) => row.answer && {
    kind: "dots", tone: TONES[x], radius: 5, points: [{ x, y: row.value, error: row.error, tip: inMoney(row.value, row.error) + unit }],
  });
  const x = { range: [-0.5, rows.length - 0.5], ticks: ["Heston", "Local vol", "Both"].map((name, index) => [index, name]) };
  const warnings = done.flatMap(({ name, fit, answer }) => [...fit.warnings, ...answer.warnings].map(
    ({ code, message }) => ({ code, message: `${name}. ${message}` }),
  ));
  return [
    element("h2", {}, what),
    done.length > 1 && headline(done, unit),
    element("div", { class: "models" }, cards),
    done.length > 1 && element(
      "div", { class: "levels" },
      chart({ label: `${what}, by model`, marks, x, y: {}, height: 160 }),
      table("Gaps between models", ["Gap", "Size"], done.flatMap((a, i) => done.slice(0, i).map((b) => [`${a.name} − ${b.name}`, inMoney(...gapOf(a, b)) + unit]))),
    ),
    note(
      "The trade follows the quotes' spot, as it does when you price with a fit. A poor fit is part of the gap.",
      request.model.assets && ` Only asset ${asset + 1} changes its model.`,
    ),
    warnings.length > 0 && element("details", {}, element("summary", {}, `Warnings (${warnings.length})`), warningsOf(warnings)),
  ];
}

// Prices, or with `trial.target` solves for the coupon. Calls `show` with the picture so far, and returns how many answered.
export async function compare(quotes, trial, signal, { show, say, use }) {
  const rows = Object.entries(TYPES).map(([type, { name }]) => ({ type, name }));
  for (const row of rows) {
    show(view(rows, trial, use));
    say(`Working on ${row.name}…`);
    try {
      Object.assign(row, await valued(row, quotes, trial, signal));
    } catch (error) {
      // The first model's refusal of the trade is the form's to show. Any other fault is that model's alone.
      if (signal.aborted || error.status === 401 || (row === rows[0] && row.fit && error.errors?.some(({ field }) => field !== "target"))) {
        if (!signal.aborted) show();
        throw error;
      }
      row.fault = inLabels(error.errors?.map(({ field, message }) => `${field} ${message}`).join(". ") || error.message);
    }
  }
  show(view(rows, trial, use));
  return rows.filter((row) => row.answer).length;
}
